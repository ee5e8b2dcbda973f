labctl: 1
description: ACP GSG probes of 200 um pitch on substrate 101-190

# The values belong to probe, pitch and substrate together, and negative ones are normal. These are from
# Cascade Microtech's published tables. The values that came with your own probes take precedence:
# copy this file, and put them in.

open: {capacitance: -10.1 fF}    # the probes lifted
short: {inductance: 7.2 pH}
load: {resistance: 50 ohm, inductance: 0.2 pH}
thru: {delay: 1 ps}

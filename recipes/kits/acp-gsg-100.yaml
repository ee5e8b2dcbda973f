labctl: 1
description: ACP GSG probes of 100 um pitch on substrate 101-190

# The values belong to probe, pitch and substrate together, and negative ones are normal. These are from
# Cascade Microtech's published tables. The values that came with your own probes take precedence:
# copy this file, and put them in.

open: {capacitance: -9.3 fF}    # the probes lifted
short: {inductance: 2.4 pH}
load: {resistance: 50 ohm, inductance: -3.5 pH}
thru: {delay: 1 ps}

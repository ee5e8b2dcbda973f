labctl: 1
description: ACP GS probes of 150 um pitch on substrate 103-726

# The values belong to probe, pitch and substrate together, and negative ones are normal. These are from
# Cascade Microtech's published tables. The values that came with your own probes take precedence:
# copy this file, and put them in.

open: {capacitance: -11.0 fF}    # the probes lifted
short: {inductance: 49.8 pH}
load: {resistance: 50 ohm, inductance: 57.8 pH}
thru: {delay: 1 ps}

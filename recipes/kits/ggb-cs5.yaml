labctl: 1
description: GGB probes on substrate CS-5, with the open on its pads; unconfirmed values

# These values come from one user's published script, which does not state the pitch, and the load's
# inductance is in doubt. The values that came with your own probes take precedence: copy this file, and
# put them in.

open: {capacitance: 6.5 fF}    # on the open pads, so give the bench a position for 'open'
short: {inductance: 5.0 pH}
load: {resistance: 50 ohm, inductance: 7.8 pH}
thru: {delay: 1.13 ps}

labctl: 1
description: Flush, perfect standards. No probe is like this

open: {capacitance: 0 fF}
short: {inductance: 0 pH}
load: {resistance: 50 ohm}
thru: {delay: 0 ps}

labctl: 1
description: A diode's n, Is and series resistance
device: diode

parameters:
  i_max: 10 mA or 50 mA/mm capped at 50 mA    # no current exceeds this
  short_touchdowns: 0    # 8 measures a short first, and corrects for the contacts and leads

limits:
  anode: {voltage: [0 V, 3 V], current: [0 A, 101 % of $i_max capped at 50 mA]}

short: {touchdowns: $short_touchdowns}

# An open or a short is found before the sweep, and a probe that has lifted is found after it.
contact_check:
  anode: {current: 10 % of $i_max capped at 100 uA, compliance: 3 V, expect: [15 mV, 2.9 V]}
  integration: short

steps:
  forward:
    anode: {current: {from: 0.1 % of $i_max capped at 100 nA, to: $i_max, per_decade: 10}, compliance: 3 V}

extract:
  - {method: diode, iv: forward}

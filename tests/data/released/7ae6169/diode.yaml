labctl: 1
description: A diode's n, Is and series resistance
device: diode

parameters:
  i_max: 10 mA

limits:
  anode: {voltage: [0 V, 3 V], current: [0 A, 50 mA]}

steps:
  forward:
    anode: {current: {from: 100 nA, to: $i_max, per_decade: 10}, compliance: 3 V}

extract:
  - {method: diode, iv: forward}

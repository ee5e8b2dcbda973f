labctl: 1
description: The equivalent circuit of a GaN HEMT, whose gate barely conducts
device: gan-hemt

parameters:
  pinch_off: -7 V    # well below the pinch-off voltage
  vds: 10 V    # the drain voltage of the working bias
  ids: 20 mA   # the drain current of the working bias
  rc: 2 ohm    # the open channel's resistance, from your process: this gate allows no DC method
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm

limits:
  gate:  {voltage: [120 % of $pinch_off capped at -8 V, 1.5 V], current: [-1 mA, 5 mA]}
  drain: {voltage: [-0.5 V, 120 % of $vds capped at 20 V], current: [-10 mA, 100 mA], power: 1 W}
bias_order: [gate, drain]

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power}

# The open channel proves the drain's contact. Each network shows whether the gate's probe is down.
contact_check:
  gate:  {voltage: 0 V, compliance: 1 mA}
  drain: {voltage: 20 mV, compliance: 10 mA, expect: [50 uA, 10 mA]}

steps:
  pinched:
    gate:  {voltage: $pinch_off, compliance: 1 mA}
    drain: {voltage: 0 V, compliance: 10 mA}
    measure: s-parameters
  forward:
    gate:  {voltage: 1 V, compliance: 5 mA}
    drain: {voltage: 0 V, compliance: 10 mA}
    measure: s-parameters
  hot:
    gate:
      voltage: {find: drain, current: $ids, between: [$pinch_off, 0 V]}
      compliance: 1 mA
    drain: {voltage: $vds, compliance: 500 % of $ids capped at 100 mA}
    measure: s-parameters

extract:
  - {method: small-signal, pinched: pinched, forward: forward, hot: hot, rc: $rc}

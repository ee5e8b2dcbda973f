labctl: 1
description: The equivalent circuit of a GaN HEMT, whose gate barely conducts
device: gan-hemt

parameters:
  pinch_off: -7 V    # well below the pinch-off voltage
  vds: 10 V    # the drain voltage of the working bias, up to 60 V. Above 40 V, try the bench sim-high-voltage
  ids: 20 mA or 100 mA/mm capped at 60 mA    # the drain current of the working bias
  id_max: 150 % of $ids    # its compliance. An SMU gives little current at a high voltage
  p_max: 1.6 W or 8 W/mm    # the search for the bias stops above this
  ig_max: 5 mA or 25 mA/mm capped at 25 mA    # no gate current exceeds this
  id_cold: 10 mA or 50 mA/mm capped at 50 mA    # the drain's compliance in the cold steps
  rc: 2 ohm or 0.4 ohm*mm    # the open channel's resistance, from your process: this gate allows no DC method
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm

limits:
  gate:  {voltage: [120 % of $pinch_off capped at -8 V, 1.5 V], current: [-20 % of $ig_max, $ig_max capped at 25 mA]}
  drain: {voltage: [-0.5 V, 120 % of $vds capped at 60 V], current: [-100 % of $id_cold, 100 mA], power: $p_max}
bias_order: [gate, drain]

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power}

# The open channel proves the drain's contact. Each network shows whether the gate's probe is down.
contact_check:
  gate:  {voltage: 0 V, compliance: 20 % of $ig_max}
  drain: {voltage: 30 mV, compliance: $id_cold, expect: [2 % of $id_cold, $id_cold]}

steps:
  pinched:
    gate:  {voltage: $pinch_off, compliance: 20 % of $ig_max}
    drain: {voltage: 0 V, compliance: $id_cold}
    measure: s-parameters
  forward:
    gate:  {voltage: 1 V, compliance: $ig_max}
    drain: {voltage: 0 V, compliance: $id_cold}
    measure: s-parameters
  hot:
    gate:
      voltage: {find: drain, current: $ids, between: [$pinch_off, 0 V]}
      compliance: 20 % of $ig_max
    drain: {voltage: $vds, compliance: $id_max capped at 100 mA}
    measure: s-parameters

extract:
  - {method: small-signal, pinched: pinched, forward: forward, hot: hot, rc: $rc}

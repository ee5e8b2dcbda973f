labctl: 1
description: A HEMT's gains, fT and fmax over a grid of biases, with no cold steps
device: phemt

parameters:          # change them with --set, as in --set vds_max=4V
  width: 200 um      # every current below follows the width
  vgs_low: -1.2 V    # the lowest gate voltage of the bias grid
  vgs_high: -0.2 V   # the highest gate voltage of the bias grid
  vds_min: 50 % of $vds_max capped at 1 V    # the lowest drain voltage of the bias grid
  vds_max: 3 V       # the highest drain voltage of the bias grid
  id_max: 700 mA/mm  # no drain current exceeds this
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm

limits:              # nothing forced, or allowed by compliance, may pass these
  gate:  {voltage: [-8 V, 2 V], current: [-5 mA/mm, 5 mA/mm]}
  drain: {voltage: [-1 V, $vds_max], current: [-10 mA/mm, $id_max], power: 1.5 W/mm}
bias_order: [gate, drain]    # up in this order, down in reverse

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power}

# A small current into each probe finds an open, shorted or badly contacted device before any stress.
contact_check:
  gate:  {current: 1 mA/mm capped at 1 mA, compliance: 2 V, expect: [0.2 V, 1.8 V]}
  drain: {current: 5 mA/mm capped at 1 mA, compliance: $vds_max capped at 1 V, expect: [-5 mV, 75 mV]}

steps:
  hot:    # nested sweeps: the terminal written first is the outer one
    drain: {voltage: {from: $vds_min, to: $vds_max, points: 3}, compliance: $id_max capped at 100 mA}
    gate:  {voltage: {from: $vgs_low, to: $vgs_high, points: 6}, compliance: 1 mA/mm}
    measure: s-parameters

extract:
  - {method: rf-figures, hot: hot}

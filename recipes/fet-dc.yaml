labctl: 1
description: A HEMT's Vth, gm, Idss, Ron, swing, DIBL and leakage, and optionally its breakdown
device: phemt    # any depletion FET with a Schottky gate

parameters:          # change them with --set, as in --set vgs_off=-5V
  width: 200 um      # every current below follows the width, so give the right one: --width 100um
  vgs_off: -2.2 V    # well below the threshold
  vgs_on: 0 V        # the highest gate voltage, with the channel open
  vds_lin: 0.1 V     # in the linear region
  vds: 2 V           # in saturation
  id_max: 700 mA/mm  # no drain current exceeds this
  icc: 1 mA/mm       # the current that defines the threshold
  breakdown: false   # true adds the last step, which takes the drain up to bv_max
  bv_max: 16 V       # the highest drain voltage of the breakdown step

limits:              # nothing forced, or allowed by compliance, may pass these
  gate:  {voltage: [200 % of $vgs_off, 2 V], current: [-5 mA/mm, 5 mA/mm]}
  drain: {voltage: [200 % of $vgs_off, $bv_max], current: [-10 mA/mm, $id_max], power: 1.5 W/mm}
bias_order: [gate, drain]    # up in this order, down in reverse

# A small current into each probe finds an open, shorted or badly contacted device before any stress.
contact_check:
  gate:  {current: 1 mA/mm capped at 1 mA, compliance: 2 V, expect: [0.2 V, 1.8 V], uncertainty: 0.12 mV}
  drain: {current: 5 mA/mm capped at 1 mA, compliance: 1 V, expect: [-5 mV, 150 mV]}

steps:    # 'uncertainty' is the noise allowed in each reading, from which labctl chooses the integration
  linear:       # for the threshold and the swing
    gate:  {voltage: {from: $vgs_off, to: $vgs_on, points: 45}, compliance: 1 mA/mm}
    drain: {voltage: $vds_lin, compliance: $id_max capped at 100 mA, uncertainty: [0.05 %, 0.1 nA]}
  saturated:    # for gm, Idss and DIBL. There and back, for the hysteresis
    gate:  {voltage: {from: $vgs_off, to: $vgs_on, points: 45, back: true}, compliance: 1 mA/mm}
    drain: {voltage: $vds, compliance: $id_max capped at 100 mA, uncertainty: [0.05 %, 0.1 nA]}
  output:       # for Ron, from its two lowest points
    gate: {voltage: $vgs_on, compliance: 1 mA/mm}
    drain:
      voltage: [{from: 0 V, to: $vds_lin, points: 3}, {from: 150 % of $vds_lin, to: $vds, points: 16}]
      compliance: $id_max capped at 100 mA    # the most that an HP 4145 gives
      uncertainty: [0.05 %, 5 uA/mm]
  breakdown:    # a forced current limits the power, so the device survives
    enabled: $breakdown
    gate:  {voltage: {from: $vgs_on, to: 200 % of $vgs_off, points: 45}, compliance: 2 mA/mm}
    drain: {current: 1 mA/mm, compliance: $bv_max}

extract:
  - {method: fet-dc, curves: [linear, saturated, output], breakdown: breakdown, icc: $icc}

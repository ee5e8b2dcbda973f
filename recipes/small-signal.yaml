labctl: 1
description: A MESFET's 15-element equivalent circuit at one working bias
device: mesfet

parameters:          # change them with --set, as in --set pinch_off=-4.5V
  ig_max: 47 mA or 100 mA/mm capped at 47 mA    # no gate current exceeds this. 47 mA needs a wide gate, so give --width
  id_check: 1 mA or 25 mA/mm capped at 1 mA    # the contact check's drain current
  pinch_off: -3 V    # well below the pinch-off voltage
  vds: 3 V           # the drain voltage of the working bias
  ids: 20 mA or 100 mA/mm capped at 60 mA    # the drain current of the working bias
  id_max: 100 mA or 700 mA/mm capped at 100 mA    # the most that the drain draws in the hot steps
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm
  short_touchdowns: 0    # 8 measures a short first, and corrects for the contacts and leads

limits:              # nothing forced, or allowed by compliance, may pass these
  gate:  {voltage: [-5 V, 2 V], current: [-100 % of $ig_max capped at -1 mA, 101 % of $ig_max capped at 50 mA]}
  drain:
    voltage: [-2 V, 5 V]
    current: [-100 % of $ig_max capped at -30 mA, $id_max capped at 100 mA]
    power: 400 mW or 2 W/mm
bias_order: [gate, drain]    # up in this order, down in reverse

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power}

# At most 1 mA into each probe finds an open, shorted or badly contacted device before any stress.
short: {touchdowns: $short_touchdowns}

contact_check:
  gate:  {current: 20 % of $ig_max capped at 1 mA, compliance: 2 V, expect: [0.2 V, 1.8 V], uncertainty: 0.12 mV}
  drain: {current: $ig_max capped at $id_check, compliance: 1 V, expect: [-5 mV, 150 mV]}

steps:
  split:    # the drain takes half the gate current, so the channel carries none
    gate: &forward_sweep
      current:
        # The diode curve gives n and Is, and the high currents give the resistances.
        - {from: 0.1 % of $ig_max capped at 1 uA, to: 10 % of $ig_max capped at 1 mA, per_decade: 10}
        - {from: 20 % of $ig_max capped at 2 mA, to: $ig_max, points: 46}
      compliance: 2 V    # an HP 4145 has one for both terminals
      uncertainty: 0.12 mV    # the noise in each reading, from which labctl chooses the integration
    drain: {current: {follow: gate, ratio: -0.5}, compliance: 2 V}
  open:     # the drain only senses
    gate: *forward_sweep
    drain: {current: 0 A, compliance: 1 V}
  forward:  # the series resistances and inductances
    gate:
      current:
        - 20 % of $ig_max capped at 5 mA
        - 40 % of $ig_max capped at 10 mA
        - 80 % of $ig_max capped at 20 mA
      compliance: 2 V
      uncertainty: 0.12 mV
    drain: {voltage: 0 V, compliance: $ig_max capped at 30 mA}
    measure: s-parameters
  pinched:  # the pad capacitances
    gate:  {voltage: $pinch_off, compliance: 50 % of $ig_max capped at 100 uA}
    drain: {voltage: 0 V, compliance: $ig_max capped at 10 mA, uncertainty: 1 uA}
    measure: s-parameters
  hot:      # the intrinsic FET, at the gate voltage that gives the wanted drain current
    gate:
      voltage: {find: drain, current: $ids, between: [$pinch_off, 0.3 V]}
      compliance: 50 % of $ig_max capped at 1 mA
    drain: {voltage: $vds, compliance: 500 % of $ids capped at $id_max, uncertainty: 0.025 % of $ids}
    measure: s-parameters

extract:
  - {method: cold-fet-dc, split: split, open: open}
  - {method: small-signal, pinched: pinched, forward: forward, hot: hot, rs: cold-fet-dc.Rs}

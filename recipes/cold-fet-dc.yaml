labctl: 1
description: Rs, Rd and Rg of a MESFET from forward gate current
device: mesfet

parameters:        # change them with --set, as in --set ig_max=24mA
  ig_max: 47 mA or 100 mA/mm capped at 47 mA    # no gate current exceeds this. 47 mA needs a wide gate, so give --width
  id_check: 1 mA or 25 mA/mm capped at 1 mA    # the contact check's drain current
  repeats: 1       # 100 gives the table of mean and scatter for each estimator
  short_touchdowns: 0    # 8 measures a short first, and corrects for the contacts and leads

limits:            # nothing forced, or allowed by compliance, may pass these
  gate:  {voltage: [-2 V, 2 V], current: [-100 % of $ig_max capped at -1 mA, 101 % of $ig_max capped at 50 mA]}
  drain: {voltage: [-2 V, 2 V], current: [-100 % of $ig_max capped at -30 mA, 101 % of $ig_max capped at 5 mA]}
bias_order: [gate, drain]    # up in this order, down in reverse

# At most 1 mA into each probe finds an open, shorted or badly contacted device before any stress.
short: {touchdowns: $short_touchdowns}

contact_check:
  gate:  {current: 20 % of $ig_max capped at 1 mA, compliance: 2 V, expect: [0.2 V, 1.8 V], uncertainty: 0.08 mV}
  drain: {current: $ig_max capped at $id_check, compliance: 1 V, expect: [-5 mV, 150 mV]}

steps:
  split:    # the drain takes half the gate current, so the channel carries none
    gate: &forward_sweep
      current:
        # The diode curve gives n and Is, and the high currents give the resistances.
        - {from: 0.1 % of $ig_max capped at 1 uA, to: 10 % of $ig_max capped at 1 mA, per_decade: 10}
        - {from: 20 % of $ig_max capped at 2 mA, to: $ig_max, points: 46}
      compliance: 2 V    # an HP 4145 has one for both terminals
      uncertainty: 0.08 mV    # the noise in each reading, from which labctl chooses the integration
    drain: {current: {follow: gate, ratio: -0.5}, compliance: 2 V}
    repeat: $repeats
    repeatable: true    # the method repeats its sweeps on purpose
  open:     # the drain only senses
    gate: *forward_sweep
    drain: {current: 0 A, compliance: 1 V}
    repeat: $repeats
    repeatable: true

extract:
  - {method: cold-fet-dc, split: split, open: open}

spec:              # wide open: narrow it to your process
  cold-fet-dc.Rs: [0 ohm, 50 ohm]
  cold-fet-dc.Rd: [0 ohm, 50 ohm]
  cold-fet-dc.Rg: [0 ohm, 50 ohm]

labctl: 1
description: An RF MOSFET's substrate network, from four ports and two dummies
device: mosfet

parameters:
  width: 14.4 um    # the total gate width; it scales the compliances, and sizes a simulated device
  vgs: 1 V          # the gate voltage of the working bias
  vds: 1 V          # the drain voltage of the working bias
  ig_max: 700 uA/mm capped at 10 uA    # the compliances of the gate,
  is_max: 3.5 A/mm capped at 50 mA     # the source
  ib_max: 70 mA/mm capped at 1 mA      # and the body
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm

limits:
  gate:   {voltage: [0 V, 130 % of $vgs capped at 1.3 V], current: [-100 % of $ig_max, $ig_max]}
  drain:
    voltage: [0 V, 130 % of $vds capped at 1.3 V]
    current: [-3 A/mm capped at -40 mA, 3 A/mm capped at 40 mA]
  source: {voltage: [0 V, 0 V], current: [-100 % of $is_max, $is_max]}
  body:   {voltage: [0 V, 0 V], current: [-100 % of $ib_max, $ib_max]}
bias_order: [body, source, gate, drain]

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power, averages: 16}

# The channel conducts only if gate, drain and source are in contact. Each network shows the body's probe.
contact_check:
  body:   {voltage: 0 V, compliance: $ib_max}
  source: {voltage: 0 V, compliance: $is_max}
  gate:   {voltage: $vgs, compliance: $ig_max}
  drain:  {voltage: $vds, compliance: 3 A/mm capped at 40 mA, expect: [0.01 mA/mm, 3 A/mm]}

steps:
  # labctl asks for the probes to be moved. On a wafer the dummies are subsites; --dummies, or --open and
  # --short, take them from an earlier run or from files.
  open:  {probe: open, measure: s-parameters}
  short: {probe: short, measure: s-parameters}
  cold:
    body: &body {voltage: 0 V, compliance: $ib_max}
    source: &source {voltage: 0 V, compliance: $is_max}
    gate:  {voltage: 0 V, compliance: $ig_max}
    drain: {voltage: 0 V, compliance: 3 A/mm capped at 40 mA}
    measure: s-parameters
  active:
    body: *body
    source: *source
    gate:  {voltage: $vgs, compliance: $ig_max}
    drain: {voltage: $vds, compliance: 3 A/mm capped at 40 mA}
    measure: s-parameters

extract:
  - {method: substrate, cold: cold, open: open, short: short, active: active, width: $width}

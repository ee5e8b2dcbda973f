labctl: 1
description: A resistor's harmonics and IM3, against its extracted model
device: resistor    # in series between two ports, terminals high and low

parameters:
  v_min: -10 V
  v_max: 10 V
  p_max: 22 dBm    # available power a tone, at the device

limits:
  high: {voltage: [-12 V, 12 V], current: [-30 mA, 30 mA]}
  low:  {voltage: [0 V, 0 V], current: [-40 mA, 40 mA]}
max_rf_power: 23 dBm
ramp: {voltage: 12 V}    # a resistor minds no step, and an HP 4145 can then run the sweep itself

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: -25 dBm}

steps:
  iv:
    high: {voltage: {from: $v_min, to: $v_max, points: 81}, compliance: 30 mA}
    low: &grounded {voltage: 0 V, compliance: 40 mA}
  rf:
    high: {voltage: [0 V, 2 V, 4 V, 6 V], compliance: 30 mA}
    low: *grounded
    measure: s-parameters
  single-tone:
    high: {voltage: [0 V, 4 V], compliance: 30 mA}
    low: *grounded
    measure: spectrum
    tones: {frequency: [2.4 GHz], power: {from: 0 dBm, to: $p_max, points: 12}, harmonics: 3}
  two-tone:
    high: {voltage: 0 V, compliance: 30 mA}
    low: *grounded
    measure: spectrum
    tones: {frequency: [2399 MHz, 2401 MHz], power: {from: 0 dBm, to: $p_max, points: 12}}

extract:
  - {method: resistor, iv: iv, rf: rf, power: [single-tone, two-tone]}

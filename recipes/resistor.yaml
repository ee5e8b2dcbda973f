labctl: 1
description: A saturating resistor at DC, pulsed and at RF
device: resistor    # in series between two ports, terminals high and low

parameters:
  v_max: 10 V    # no voltage exceeds this
  v_min: -100 % of $v_max capped at -10 V    # the lowest voltage of the DC sweep
  i_max: 30 mA or 500 mA/mm capped at 75 mA    # no current exceeds this
  i_return: 40 mA or 660 mA/mm capped at 100 mA    # the compliance of the grounded end, which must not be the one to limit
  rf_power: -25 dBm    # at the analyser's ports; some analysers cannot go below -15 dBm

limits:
  high:
    voltage: [120 % of $v_min capped at -12 V, 120 % of $v_max capped at 12 V]
    current: [-100 % of $i_max, $i_max]
  low:  {voltage: [0 V, 0 V], current: [-100 % of $i_return, $i_return]}
ramp: {voltage: 12 V}    # a resistor minds no step, and an HP 4145 can then run the sweep itself

# The analyser must be calibrated for exactly this stimulus.
frequency: {from: 250 MHz, to: 8.5 GHz, points: 201, power: $rf_power}

# An open or a short is found before the first step, and a probe that has lifted is found after the last.
contact_check:
  high: {voltage: 5 % of $v_max capped at 0.1 V, compliance: $i_max, expect: [10 nA, $i_max]}
  low:  {voltage: 0 V, compliance: $i_return}

steps:
  iv:
    high: {voltage: {from: $v_min, to: $v_max, points: 81}, compliance: $i_max}
    low: &grounded {voltage: 0 V, compliance: $i_return}
  rf:
    high:
      voltage: [0 V, 25 % of $v_max capped at 2 V, 50 % of $v_max capped at 4 V, 75 % of $v_max capped at 6 V]
      compliance: $i_max
    low: *grounded
    measure: s-parameters
  pulsed-short:    # two widths place the corner between the DC and RF curves
    high:
      voltage: {from: 5 % of $v_max capped at 0.5 V, to: $v_max, points: 20}
      compliance: $i_max
      pulse: {width: 2 ms, period: 200 ms}
    low: *grounded
    integration: short
    optional: true    # left out where the SMU cannot pulse
  pulsed-long:
    high:
      voltage: {from: 5 % of $v_max capped at 0.5 V, to: $v_max, points: 20}
      compliance: $i_max
      pulse: {width: 20 ms, period: 200 ms}
    low: *grounded
    integration: short
    optional: true

extract:
  - {method: resistor, iv: iv, rf: rf, pulsed: [pulsed-short, pulsed-long]}

labctl: 1
description: Sheet and contact resistance from a TLM ladder; the wafer map lists its gaps, as demo-tlm does
device: tlm    # two pads, terminals high and low

parameters:
  width: 100 um    # of the pads
  gap: 10 um       # without a map. A subsite's own gap comes first
  v_max: 0.2 V     # low enough for the shortest gap to stay ohmic
  i_max: 500 mA/mm    # no current exceeds this

limits:
  high: {voltage: [-1 V, 1 V], current: [-110 % of $i_max, 110 % of $i_max]}
  low:  {voltage: [0 V, 0 V], current: [-110 % of $i_max, 110 % of $i_max]}

# An open or a short is found before the sweep, and a probe that has lifted is found after it.
contact_check:
  high: {voltage: 25 % of $v_max, compliance: $i_max capped at 90 mA, expect: [10 nA, $i_max]}
  low:  {voltage: 0 V, compliance: 110 % of $i_max capped at 100 mA}
  integration: short

steps:
  iv:
    high:
      voltage: {from: -100 % of $v_max, to: $v_max, points: 11}
      compliance: $i_max capped at 90 mA
      uncertainty: [0.05 %, 0.001 % of $i_max]    # in each reading, from which labctl chooses the integration
    low:  {voltage: 0 V, compliance: 110 % of $i_max capped at 100 mA}

extract:
  - {method: tlm, iv: iv, gap: $gap, window: $v_max}

labctl: 1
description: The resistance of a gate stripe's metal, from its forward I-V curve
device: gate-stripe

parameters:
  ig_max: 20 mA or 100 mA/mm capped at 50 mA    # R0 separates from Rext only as the current nears 2 n k T / (3 q R0)
  short_touchdowns: 0    # 8 measures a short first, and corrects for the contacts and leads

limits:
  gate: {voltage: [0 V, 2 V], current: [0 A, 101 % of $ig_max capped at 50 mA]}

integration: long    # the curvature that gives R0 is a few millivolts

short: {touchdowns: $short_touchdowns}

contact_check:
  gate: {current: 10 % of $ig_max capped at 100 uA, compliance: 2 V, expect: [0.15 V, 1.8 V]}
  integration: medium

steps:
  forward:
    gate:
      current:
        - {from: 0.1 % of $ig_max capped at 1 uA, to: 10 % of $ig_max capped at 1 mA, per_decade: 10}
        - {from: 15 % of $ig_max capped at 1.5 mA, to: $ig_max, points: 38}
      compliance: 2 V

extract:
  - {method: gate-metal, iv: forward}

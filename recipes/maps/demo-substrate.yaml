labctl: 1
description: Three dies for the substrate recipe, with dummies and three gate widths as subsites
lot: demo
wafer: "02"

dies: [[0, 0], [1, 0], [1, 1]]

subsites:    # in the order of the prober's own subsite list
  - {name: open, dummy: open, every: 2}      # on every second die; only on the first if not given
  - {name: short, dummy: short, every: 2}
  - {name: M1, parameters: {width: 14.4 um}}
  - {name: M2, parameters: {width: 28.8 um}}
  - {name: M3, parameters: {width: 48 um}}

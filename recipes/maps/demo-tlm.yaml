labctl: 1
description: Three dies for the tlm recipe, each with a ladder of five gaps as subsites
lot: demo
wafer: "03"

dies: [[0, 0], [1, 0], [1, 1]]

subsites:    # in the order of the prober's own subsite list
  - {name: gap2, gap: 2 um}
  - {name: gap5, gap: 5 um}
  - {name: gap10, gap: 10 um}
  - {name: gap20, gap: 20 um}
  - {name: gap40, gap: 40 um}

labctl: 1
description: A process monitor for the fet-dc recipe, with a HEMT and a TLM ladder on each of 21 dies
lot: demo
wafer: "04"

diameter: 100 mm
pitch: [15 mm, 15 mm]
edge_exclusion: 4 mm

subsites:    # in the order of the prober's own subsite list
  - {name: fet}
  - {name: gap2, recipe: tlm, gap: 2 um}
  - {name: gap5, recipe: tlm, gap: 5 um}
  - {name: gap10, recipe: tlm, gap: 10 um}
  - {name: gap20, recipe: tlm, gap: 20 um}
  - {name: gap40, recipe: tlm, gap: 40 um}

spec:        # each limit applies to the subsites whose recipe has that method
  fet-dc.Vth: [-1.45 V, -1.25 V]
  fet-dc.Idss: [420 mA/mm, 475 mA/mm]
  tlm.Rc: [null, 0.38 ohm*mm]

simulated:   # only a simulated bench reads this
  gradient: {Vth: 10 %, Rc: 30 %}    # the rise from centre to edge
  scatter: {Vth: 0.3 %, Rsheet: 0.2 %}

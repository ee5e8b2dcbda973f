labctl: 1
description: 49 dies; when simulated, with a radial gradient, scatter and some bad dies
lot: demo
wafer: "01"

diameter: 100 mm
pitch: [10 mm, 10 mm]
edge_exclusion: 4 mm
centre: [0, 0]           # the prober's column and row for the die at the centre

# sample: {every: 3}
# temperatures: [25 C, 85 C]
# soak: 5 min
contact_retries: 1       # touchdowns after the first, when the contact check fails
stop_after_failures: 5   # failed sites in a row

simulated:               # only a simulated bench reads this
  gradient: {Rs: 20 %, Rd: 10 %, gm: -8 %, R0: 10 %}    # the rise from centre to edge
  scatter: {Rs: 1 %, Rd: 1 %, Rg: 1.5 %, gm: 1 %, Cgs: 1 %, R0: 1 %}
  open: [[-3, 1], [2, -2]]
  short: [[1, 3]]
  bad_contact: [[0, -3]]
  flaky_contact: [[-1, -1]]    # good at the second touchdown

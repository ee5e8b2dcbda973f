labctl: 1
description: The dies selected in the prober's own wafer map

route: prober

dies: [[0, 0], [1, 0], [1, 1], [0, 1]]    # what a simulated prober has loaded

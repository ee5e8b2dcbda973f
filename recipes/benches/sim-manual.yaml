labctl: 1
description: A simulated B2902A and E5071B on a probe station worked by hand, to rehearse its prompts in the console

simulation:    # delete this key, and every instrument below is a real one
  seed: 0

instruments:
  smu:    {driver: b2900, address: "GPIB0::23::INSTR"}
  vna:    {driver: e5071b, address: "GPIB0::16::INSTR"}
  prober: {driver: manual-prober}

terminals:     # aliases are the names that diodes and resistors give these probes
  gate:  {smu: smu, channel: 1, port: 1, bias_tee: 0.5 ohm, aliases: [anode, high], ratings: &tee {voltage: 40 V, current: 500 mA}}
  drain: {smu: smu, channel: 2, port: 2, bias_tee: 0.5 ohm, aliases: [low], ratings: *tee}

labctl: 1
description: A simulated B2902A and E5071B with bias tees for 100 V, for GaN at 28 V and 50 V

simulation:    # delete this key, and every instrument below is a real one
  seed: 0

instruments:
  smu:    {driver: b2900, address: "GPIB0::23::INSTR", simulated: {interlock: closed}}    # needed above 42 V
  vna:    {driver: e5071b, address: "GPIB0::16::INSTR"}
  prober: {driver: velox, address: "GPIB0::28::INSTR"}

terminals:     # aliases are the names that diodes and resistors give these probes
  gate:  {smu: smu, channel: 1, port: 1, bias_tee: 0.5 ohm, aliases: [anode, high], ratings: &tee {voltage: 100 V, current: 500 mA}}
  drain: {smu: smu, channel: 2, port: 2, bias_tee: 0.5 ohm, aliases: [low], ratings: *tee}

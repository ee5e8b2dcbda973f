"""A designer's first look: ngspice netlists that sweep the drive, and pull the load, of a class AB stage."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...data.figures import Axis, Figure
from ...data.measurements import Floats
from ...data.results import Result, Table
from ...io.spice import number
from ...numerics.plot_series import series
from ...units import format_quantity
from ..large_signal.linearity import LoadLine
from ..large_signal.stored import table_named

POWER_SWEEP, LOAD_PULL = "power-sweep", "load-pull"
COLUMNS = ("pin_dbm", "r_ohm", "b_siemens", "pout_dbm", "gain_db", "pae_percent")
"""Of the file NAME.txt that the netlist NAME.cir writes."""

_TABLE = "The amplifier of power-sweep.cir and load-pull.cir"
_PIN, _OUTPUTS = "Pin [dBm]", ("Pout [dBm]", "Gain [dB]", "PAE [%]")
_USUAL_HERTZ = 2e9
_DRIVES = (-20, -12, -7, -4, -2, 0, 2, 4, 6)
"""In dB from the drive that swings the gate over its measured range."""
_RESISTANCES, _SUSCEPTANCES = (0.5, 0.7, 1.0, 1.4, 2.0), (-0.6, -0.2, 0.2)
"""As multiples of the load line's resistance and conductance."""
_NETLIST = """\
* {title} of the typical device. Run it with: ngspice -b {file}.cir
* The source is 50 ohm. The load is a resistance r and a susceptance b in parallel, with a tank that feeds the
* drain and weakens the harmonics. Gain and PAE are taken against the available power, so they hold the
* input's mismatch. tslow is short here, so that the traps and the temperature settle under the drive.
.include model.cir
.temp {celsius}
.param hertz0={hertz}
.csparam hertz0={{hertz0}}
X1 gate drain 0 {subcircuit} tslow={{3/hertz0}}
Vin in 0 sin({vgs} 0 {{hertz0}})
Rin in gate 50
Vsupply supply 0 {vds}
Rload supply drain 50
Ltank supply drain 1n
Ctank supply drain 1p
.control
echo "{columns}" > {file}.txt
foreach dbm {drives}
  foreach ohms {resistances}
    foreach siemens {susceptances}
      destroy all
      let omega = 2*pi*hertz0
      let pin = 1e-3*10^($dbm/10)
      let amplitude = sqrt(8*50*pin)
      alter @Vin[sin] = [ {vgs} $&amplitude $&hertz0 ]
      alter Rload = $ohms
      alter Ltank = $ohms/(2*omega)
      alter Ctank = (2/$ohms + ($siemens))/omega
      let step = 1/(32*hertz0)
      let stop = 16/hertz0
      let start = 13/hertz0
      tran $&step $&stop $&start $&step
      if time[length(time) - 1] > 0.999*stop
        linearize v(drain) i(Vsupply)
        let wave = v(drain)[0,63]
        let turn = omega*time[0,63]
        let pout = 2*(mean(wave*cos(turn))^2 + mean(wave*sin(turn))^2)/$ohms
        let pdc = abs(mean(i(Vsupply)[0,63])*({vds}))
        let pout_dbm = 10*log10(pout/1e-3)
        let gain_db = 10*log10(pout/pin)
        let pae = 100*(pout - pin)/pdc
        echo "$dbm $ohms $siemens $&pout_dbm $&gain_db $&pae" >> {file}.txt
        echo "Pin $dbm dBm, r $ohms ohm, b $siemens S: Pout $&pout_dbm dBm, gain $&gain_db dB, PAE $&pae %"
      end
      setplot const
    end
  end
end
quit
.endc
.end
"""


def table(line: LoadLine, band: Floats, is_p_channel: bool) -> Table:
    """The bias, the load and the drive that take the FET over its measured range."""
    hertz = max(min(_USUAL_HERTZ, band[-1] / 3), band[0])
    sign = -1 if is_p_channel else 1
    drive = 10 * math.log10((line.swing / 2) ** 2 / (8 * 50) / 1e-3)
    row = [sign * line.gate_for(0.25), sign * line.vds, line.load, hertz]
    columns = ("Vgs", "Vds", "Load", "Frequency", "Full drive in dBm")
    rounded = (*(float(f"{value:.3g}") for value in row), float(round(drive)))
    return Table(_TABLE, columns, ("V", "V", "ohm", "Hz", ""), (rounded,))


def netlists(result: Result, subcircuit: str) -> dict[str, str]:
    """By file name. A model without charges has none."""
    settings = table_named(result, _TABLE)
    if settings is None:
        return {}
    vgs, vds, load, hertz, drive = (float(cell or 0.0) for cell in settings.rows[0])
    celsius = float(result.parameters["T0"].value or 0.0) - 273.15
    shared = {"vgs": vgs, "vds": vds, "hertz": hertz, "celsius": celsius}

    def netlist(
        file: str, drives: Sequence[float], loads: Sequence[float], susceptances: Sequence[float]
    ) -> str:
        return _NETLIST.format(
            title=file.replace("-", " ").capitalize(),
            file=file,
            subcircuit=subcircuit,
            columns=" ".join(COLUMNS),
            drives=" ".join(f"{level:g}" for level in drives),
            resistances=" ".join(f"{share * load:.3g}" for share in loads),
            susceptances=" ".join(f"{share / load:.3g}" for share in susceptances),
            **{key: number(value) for key, value in shared.items()},
        )

    drives = [drive + step for step in _DRIVES]
    return {
        f"{POWER_SWEEP}.cir": netlist(POWER_SWEEP, drives, [1.0], [0.0]),
        f"{LOAD_PULL}.cir": netlist(LOAD_PULL, [drive + 2], _RESISTANCES, _SUSCEPTANCES),
    }


def benches(result: Result) -> list[str]:
    """The netlists that the report is to run."""
    return [POWER_SWEEP, LOAD_PULL] if table_named(result, _TABLE) else []


def with_outputs(result: Result, outputs: Mapping[str, str] | None) -> Result:
    """The result with what the benches wrote, as figures and tables. `outputs` is None without ngspice."""
    if outputs is None:
        advice = "Install ngspice and make the report again, or run the two netlists yourself."
        missing = Table("Pout, gain and PAE are not simulated", ("",), ("",), ((advice,),))
        return replace(result, tables=(missing, *result.tables))
    sweep, pull = (
        np.array(outputs[bench].split()[len(COLUMNS) :], dtype=float).reshape(-1, len(COLUMNS))
        for bench in (POWER_SWEEP, LOAD_PULL)
    )
    tables = (
        _output_table("Power sweep", sweep, len(_DRIVES)),
        _output_table("Load pull", pull, len(_RESISTANCES) * len(_SUSCEPTANCES)),
    )
    sweeps, pulls = [], []
    caption = "Simulated in ngspice from the typical model, and not checked against a measurement."
    for column, axis in enumerate(_OUTPUTS, start=3):
        if len(sweep):
            curve = series("", sweep[:, 0], sweep[:, column], "joined")
            sweeps.append(Figure(f"Power sweep: {axis}", (curve,), Axis(_PIN), Axis(axis), caption=caption))
        curves = []
        for colour, siemens in enumerate(np.unique(pull[:, 2]).tolist()):
            rows = pull[pull[:, 2] == siemens]
            curves.append(
                series(format_quantity(siemens, "S"), rows[:, 1], rows[:, column], "joined", colour)
            )
        if curves:
            load, words = Axis("Load resistance", "ohm"), f"At each susceptance. {caption}"
            pulls.append(Figure(f"Load pull: {axis}", tuple(curves), load, Axis(axis), caption=words))
    return replace(result, figures=(*result.figures, *sweeps, *pulls), tables=(*tables, *result.tables))


def _output_table(title: str, rows: Floats, wanted: int) -> Table:
    title += ", simulated in ngspice"
    if len(rows) < wanted:
        title += f", which failed at {wanted - len(rows)} of {wanted} points"
    columns = (_PIN, "Load resistance", "Susceptance", *_OUTPUTS)
    return Table(title, columns, ("", "ohm", "S", "", "", ""), tuple(map(tuple, rows.tolist())))

"""doctor, off and sim serve."""

from pathlib import Path
from typing import Annotated

import typer

import labctl

from .messages import quantity, say, wait_for_stop
from .options import BenchName, SimDevice, SimErrors


def doctor(
    bench: BenchName,
    resistor: Annotated[
        str | None, typer.Option(metavar="OHMS", help="Also prove the wiring against this known resistor.")
    ] = None,
    terminal: Annotated[str | None, typer.Option(metavar="NAME", help="Only this terminal's wiring.")] = None,
) -> None:
    """Check each instrument, with its outputs off."""
    from .operator import Operator

    ohms = quantity("--resistor", resistor, "ohm")
    findings = labctl.doctor(bench, resistor=ohms, terminal=terminal, ask=Operator().ask)
    subjects = list(dict.fromkeys(finding.subject for finding in findings))
    for subject in subjects:
        say(subject)
        say("\n".join(f"  {f.level:8}{f.message}" for f in findings if f.subject == subject))
    errors, warnings = (sum(finding.level == level for finding in findings) for level in ("error", "warning"))
    say(f"\n{errors} error(s), {warnings} warning(s).")
    raise typer.Exit(1 if errors else 0)


def off(bench: BenchName) -> None:
    """Bring every output down in order, and put right whatever else a killed run left."""
    from ..store.locks import BusyError
    from .operator import Operator

    try:
        found = labctl.off(bench, ask=Operator().ask)
    except BusyError as error:
        raise BusyError(
            f"Nothing was switched off. {error} Press Ctrl-C in that labctl to switch its outputs off."
        ) from error
    say((f"Found on: {', '.join(found)}. " if found else "") + "Every output is off.")


def serve(
    bench: Annotated[str, typer.Argument(metavar="BENCH", help="A simulated bench.")],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The bench file to write.")] = Path(
        "served-bench.yaml"
    ),
    recipe: Annotated[
        str | None, typer.Option(metavar="RECIPE", help="Put its device under the probes.")
    ] = None,
    wafer: Annotated[str | None, typer.Option(metavar="MAP", help="Load this wafer.")] = None,
    real_time: Annotated[
        bool, typer.Option("--real-time", help="Really wait for ramps, holds and soaks.")
    ] = False,
    sim_errors: SimErrors = None,
    sim_device: SimDevice = None,
) -> None:
    """Serve a simulated bench on loopback. Writes a bench file that reaches it."""
    with labctl.serve(
        bench,
        out,
        recipe=recipe,
        wafer=wafer,
        real_time=real_time,
        sim_errors=sim_errors,
        sim_device=sim_device,
    ) as addresses:
        lines = [f"{name}: {address}" for name, address in addresses.items()]
        wait_for_stop("\n".join([*lines, f"Bench file: {out}"]))


def register(app: typer.Typer) -> None:
    app.command()(doctor)
    app.command()(off)
    sim = typer.Typer(help="Simulated instruments.", no_args_is_help=True)
    sim.command()(serve)
    app.add_typer(sim, name="sim")

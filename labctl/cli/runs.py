"""demo, run, check, resume and replay."""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import labctl

from .. import interrupts
from ..errors import InputError, LabctlError
from .messages import complain, pairs, quantity, say
from .options import (
    AllowFailed,
    AsJson,
    BenchName,
    CalibrationFolder,
    Folder,
    NoReport,
    SimDevice,
    SimErrors,
    Statistics,
    Yes,
)

Recipe = Annotated[str, typer.Argument(metavar="RECIPE", help="A recipe file, or a shipped name.")]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", help="The run folder; a new one under runs/ if not given.")
]
Sets = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a recipe parameter.")
]
Width = Annotated[
    str | None, typer.Option(metavar="W", help="The device's total width, such as 100um, for values per mm.")
]
Wafer = Annotated[str | None, typer.Option(metavar="MAP", help="A wafer map file, or a shipped name.")]
Dummies = Annotated[Path | None, typer.Option(metavar="DIR", help="Take the dummies from an earlier run.")]
Open = Annotated[Path | None, typer.Option("--open", metavar="FILE", help="Take the open dummy from a file.")]
Short = Annotated[Path | None, typer.Option(metavar="FILE", help="Take the short dummy from a file.")]
SimSets = Annotated[
    list[str] | None,
    typer.Option("--sim-set", metavar="NAME=VALUE", help="A true value of the simulated device."),
]
SimSeed = Annotated[int | None, typer.Option(metavar="N", help="The seed of the simulated noise and errors.")]
RepeatStress = Annotated[
    bool, typer.Option("--repeat-stress", help="Apply a stress step again where a device has had it.")
]


@contextmanager
def _explaining_a_stop(as_json: bool) -> Iterator[None]:
    """Say why a run stopped, where its data are, and how to go on."""
    with interrupts.ignore_signals_after_failure():
        try:
            yield
        except (LabctlError, KeyboardInterrupt) as error:
            interrupted = isinstance(error, KeyboardInterrupt)
            folder = getattr(error, "run_folder", None)
            off = " The outputs that this run used are off." if folder else ""
            complain(f"Interrupted by {str(error) or 'Ctrl-C'}.{off}" if interrupted else error)
            if folder:
                with suppress(LabctlError, BrokenPipeError):
                    _point_to(labctl.open_run(folder), as_json)
            raise typer.Exit(error.exit_code if isinstance(error, LabctlError) else 130) from error


def _point_to(run: "labctl.Run", as_json: bool) -> None:
    from .show import show_json

    resumable = run.info["plan"]["mode"] != "sites" and not run.info.get("replay_of")
    cure = f" To go on: labctl resume {run.path}" if resumable else ""
    if run.info["instruments"]:  # recorded once the instruments have accepted the plan
        say(f"Every finished sweep is in {run.path}.{cure}", sys.stderr)
    else:
        say(f"The run stopped before it switched any output on. Its record is in {run.path}.", sys.stderr)
    if as_json:
        show_json(run.to_json())


def _finish(
    run: "labctl.Run", as_json: bool, truth: dict[str, float] | None = None, statistics: bool = False
) -> None:
    from .show import show_run

    with suppress(BrokenPipeError):
        show_run(run, as_json=as_json, truth=truth, statistics=statistics)
    raise typer.Exit(run.exit_code)


def _dummies(run: Path | None, open_file: Path | None, short: Path | None) -> Path | dict[str, Path] | None:
    files = {name: file for name, file in (("open", open_file), ("short", short)) if file}
    if run and files:
        raise InputError("Give either --dummies, or --open and --short.")
    return run or files or None


def demo(out: Out = None, sim_set: SimSets = None, sim_seed: SimSeed = None, as_json: AsJson = False) -> None:
    """Measure a simulated MESFET on a typical, imperfect bench. Needs no hardware."""
    from .operator import Operator

    values = pairs("--sim-set", sim_set)
    with _explaining_a_stop(as_json), Operator(as_json=as_json) as operator:
        from ..config.shipped import shipped

        recipe, bench = shipped("recipe")["small-signal"], shipped("bench")["sim-hp4145a"]
        done = labctl.run(
            recipe,
            bench,
            out=out,
            sim_values=values,
            sim_seed=sim_seed,
            sim_errors="typical",
            progress=operator.progress,
        )
    _finish(done, as_json, done.true_values())


def run(
    recipe: Recipe,
    bench: BenchName,
    out: Out = None,
    sets: Sets = None,
    width: Width = None,
    wafer: Wafer = None,
    site: Annotated[
        str | None,
        typer.Option(
            metavar="COL,ROW[,SUBSITE]", help="Measure where the probes are, and add it to the run in --out."
        ),
    ] = None,
    repeat_stress: RepeatStress = False,
    dummies: Dummies = None,
    open_file: Open = None,
    short: Short = None,
    calibration: CalibrationFolder = None,
    allow_failed_calibration: AllowFailed = False,
    temperature: Annotated[
        str | None,
        typer.Option(metavar="T", help="The device's, such as 85C. A prober's chuck is set to it."),
    ] = None,
    label: Annotated[
        str, typer.Option(metavar="TEXT", help="The device's name, for the results and report.")
    ] = "",
    lot: Annotated[str, typer.Option(metavar="L", help="The lot, in place of the wafer map's.")] = "",
    wafer_id: Annotated[str, typer.Option(metavar="W", help="The wafer's name, in place of the map's.")] = "",
    operator_name: Annotated[
        str, typer.Option("--operator", metavar="NAME", help="Who measures; the login name if not given.")
    ] = "",
    sim_set: SimSets = None,
    sim_seed: SimSeed = None,
    sim_errors: SimErrors = None,
    sim_device: SimDevice = None,
    yes: Yes = False,
    no_report: NoReport = False,
    statistics: Statistics = False,
    as_json: AsJson = False,
) -> None:
    """Measure a device or a wafer, extract, and store everything."""
    from .operator import Operator

    kelvin = quantity("--temperature", temperature, "K")
    operator = Operator(as_json=as_json, yes=yes)
    given: dict[str, Any] = {
        "parameters": pairs("--set", sets),
        "width": width,
        "wafer": wafer,
        "dummies": _dummies(dummies, open_file, short),
        "calibration": calibration,
        "allow_failed_calibration": allow_failed_calibration,
        "label": label,
        "lot": lot,
        "wafer_id": wafer_id,
        "operator": operator_name,
        "sim_values": pairs("--sim-set", sim_set),
        "sim_seed": sim_seed,
        "sim_errors": sim_errors,
        "sim_device": sim_device,
        "report": not no_report,
        "confirm": operator.confirm,
        "progress": operator.progress,
    }
    if site is None:
        if repeat_stress:
            raise InputError(
                "A new run has no stress to repeat. Give --repeat-stress with --site, or to `resume`."
            )
        with _explaining_a_stop(as_json), operator:
            done = labctl.run(recipe, bench, out=out, temperature=kelvin, ask=operator.ask, **given)
        _finish(done, as_json, statistics=statistics)
    match = re.fullmatch(r"\s*([+-]?[0-9]{1,6})\s*,\s*([+-]?[0-9]{1,6})\s*(?:,\s*(\S+)\s*)?", site or "")
    if not match or out is None:
        raise InputError(
            "Write --site COL,ROW or COL,ROW,SUBSITE, and name the wafer's run folder with --out."
        )
    from ..api.session import measure_once

    with _explaining_a_stop(False), operator:
        session = labctl.Session(recipe, bench, out=out, **given)
        outcome = measure_once(session, int(match[1]), int(match[2]), match[3], kelvin, repeat_stress)
    _finish_site(outcome, as_json)


def _finish_site(outcome: "labctl.SiteOutcome", as_json: bool) -> None:
    from ..analysis.outcomes import exit_code
    from .show import show_json, show_site

    if as_json:
        show_json({"results": [result.to_json() for result in outcome.results], "sites": [outcome.to_json()]})
    show_site(outcome, as_json=as_json)
    raise typer.Exit(exit_code([outcome]))


def check(
    recipe: Recipe,
    bench: BenchName,
    sets: Sets = None,
    width: Width = None,
    wafer: Wafer = None,
    dummies: Dummies = None,
    open_file: Open = None,
    short: Short = None,
    calibration: CalibrationFolder = None,
    allow_failed_calibration: AllowFailed = False,
    sim_seed: SimSeed = None,
    sim_errors: SimErrors = None,
    sim_device: SimDevice = None,
) -> None:
    """Check a run, and show its plan and duration. Opens no instrument."""
    taken = _dummies(dummies, open_file, short)
    say(
        labctl.check(
            recipe,
            bench,
            parameters=pairs("--set", sets),
            width=width,
            wafer=wafer,
            dummies=taken,
            calibration=calibration,
            allow_failed_calibration=allow_failed_calibration,
            sim_seed=sim_seed,
            sim_errors=sim_errors,
            sim_device=sim_device,
        )
    )


def resume(
    folder: Folder,
    bench: Annotated[
        str | None, typer.Option(metavar="BENCH", help="The same bench at new addresses.")
    ] = None,
    calibration: CalibrationFolder = None,
    allow_failed_calibration: AllowFailed = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Measure the sites that gave no result again.")
    ] = False,
    retest: Annotated[
        list[str] | None,
        typer.Option(metavar="BINS", help="Measure the dies of these bins again, as in fail,suspect."),
    ] = None,
    die: Annotated[list[str] | None, typer.Option(metavar="COL,ROW", help="Measure this die again.")] = None,
    repeat_stress: RepeatStress = False,
    yes: Yes = False,
    no_report: NoReport = False,
    statistics: Statistics = False,
    as_json: AsJson = False,
) -> None:
    """Go on with a run from its first unfinished sweep, or retest some of its dies."""
    from .operator import Operator

    with _explaining_a_stop(as_json), Operator(as_json=as_json, yes=yes) as operator:
        done = labctl.resume(
            folder,
            bench=bench,
            calibration=calibration,
            allow_failed_calibration=allow_failed_calibration,
            retry_failed=retry_failed,
            retest=retest or (),
            dies=die or (),
            repeat_stress=repeat_stress,
            report=not no_report,
            ask=operator.ask,
            confirm=operator.confirm,
            progress=operator.progress,
        )
    _finish(done, as_json, statistics=statistics)


def replay(
    transcript: Annotated[Path, typer.Argument(metavar="TRANSCRIPT", help="A run's transcript.jsonl.")],
    out: Out = None,
    as_json: AsJson = False,
) -> None:
    """Do a run again from its bus transcript, without instruments."""
    from .operator import Operator

    with _explaining_a_stop(as_json), Operator(as_json=as_json) as operator:
        done = labctl.replay(transcript, out=out, progress=operator.progress)
    _finish(done, as_json)


def register(app: typer.Typer) -> None:
    for command in (demo, run, check, resume, replay):
        app.command()(command)

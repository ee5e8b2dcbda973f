"""report, reextract, rebin, advise and export."""

import sys
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any

import typer

import labctl

from ..errors import DamagedRunWarning
from .extract import UNCERTAINTY_HELP, named_uncertainties
from .messages import pairs, quantity, say
from .options import AllowFailed, AsJson, CalibrationFolder, Cluster, Folder, Jobs, NoReport, Statistics


def report(
    folder: Folder,
    plots: Annotated[Any, typer.Option(metavar="png|svg", parser=str, help="Also save each plot.")] = None,
    statistics: Statistics = False,
) -> None:
    """Build a run's report.html again, for an unfinished run too."""
    say(labctl.write_report(folder, plots=plots))
    if plots:
        say(folder / "plots")
    if statistics:
        from .show import show_run

        show_run(labctl.open_run(folder), as_json=False, statistics=True)


def reextract(
    folder: Folder,
    estimator: Annotated[
        str | None, typer.Option(metavar="NAME", help="For each method that has it.")
    ] = None,
    sets: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="METHOD.OPTION=VALUE", help="Such as small-signal.fmax=5GHz; 'none' removes."
        ),
    ] = None,
    temperature: Annotated[str | None, typer.Option(metavar="T", help="In place of the run's.")] = None,
    uncertainty: Annotated[
        list[str] | None, typer.Option(metavar="NAME=VALUE", help=UNCERTAINTY_HELP)
    ] = None,
    calibration: CalibrationFolder = None,
    allow_failed_calibration: AllowFailed = False,
    jobs: Jobs = None,
    cluster: Cluster = None,
    no_report: NoReport = False,
    statistics: Statistics = False,
    as_json: AsJson = False,
) -> None:
    """Extract a stored run again with other options. Earlier results are kept."""
    from ..analysis.outcomes import exit_code
    from .show import show_run

    options, kelvin = pairs("--set", sets), quantity("--temperature", temperature, "K")
    done = labctl.reextract(
        folder,
        estimator=estimator,
        options=options,
        temperature=kelvin,
        uncertainty=named_uncertainties(uncertainty),
        calibration=calibration,
        allow_failed_calibration=allow_failed_calibration,
        jobs=jobs,
        cluster=cluster,
        report=not no_report,
    )
    with suppress(BrokenPipeError):
        show_run(done, as_json=as_json, statistics=statistics)
    raise typer.Exit(1 if done.damage else exit_code(done.sites))


def rebin(
    folder: Folder,
    spec: Annotated[Path, typer.Option(metavar="FILE", help="YAML with 'labctl: 1', 'spec' and any 'bins'.")],
    no_report: NoReport = False,
    statistics: Statistics = False,
    as_json: AsJson = False,
) -> None:
    """Grade a stored run against another spec, without measuring or fitting. Earlier verdicts are kept."""
    from ..analysis.outcomes import exit_code
    from .show import show_run

    done = labctl.rebin(folder, spec, report=not no_report)
    with suppress(BrokenPipeError):
        if dropped := _dropped_limits(done):
            say(f"note: the new spec has no limit on {', '.join(dropped)}.", sys.stderr)
        show_run(done, as_json=as_json, statistics=statistics)
    raise typer.Exit(exit_code(done.sites))


def _dropped_limits(run: "labctl.Run") -> list[str]:
    before = run.info["earlier_specs"][-1]["limits"].values()
    names = {f"{bounds['method']}.{bounds['parameter']}" for limits in before for bounds in limits}
    return sorted(names - {name for site in run.sites for name in site.spec})


def advise(
    folder: Folder,
    growth: Annotated[
        float, typer.Option(metavar="FACTOR", help="The most that an uncertainty may grow.")
    ] = 1.5,
    keep: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="Protect only these parameters, such as Rs.")
    ] = None,
    subsite: Annotated[str | None, typer.Option(metavar="NAME", help="The first if not given.")] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE.yaml", help="Write the faster recipe.")] = None,
    as_json: AsJson = False,
) -> None:
    """Say what a run's recipe could leave out, the time saved and the cost in uncertainty."""
    from .show import show_json

    advice = labctl.advise(folder, growth=growth, keep=keep or (), subsite=subsite, out=out)
    if as_json:
        show_json(advice.to_json())
    else:
        say(f"{advice}\nThe faster recipe is {out}." if out and advice.cuts else str(advice))


def export(
    folders: Annotated[list[Path], typer.Argument(metavar="DIR...", help="One run folder, or many.")],
    kind: Annotated[Any, typer.Option("--format", metavar="spice|mdm|touchstone|csv|stdf", parser=str)],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Or FILE.csv for one table. The run's export folder if not given."),
    ] = None,
) -> None:
    """Write runs as SPICE models, IC-CAP MDM, CSV or STDF."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DamagedRunWarning)
        written = labctl.export(folders[0] if len(folders) == 1 else folders, kind, out=out)
    say("\n".join(map(str, written)))
    for warning in caught:
        say(f"warning: {warning.message}", sys.stderr)
    raise typer.Exit(1 if any(warning.category is DamagedRunWarning for warning in caught) else 0)


def register(app: typer.Typer) -> None:
    for command in (report, reextract, rebin, advise, export):
        app.command()(command)

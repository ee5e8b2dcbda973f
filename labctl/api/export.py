"""Converts a stored run into files for other programs, keyed by their relative names."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import assert_never

from ..analysis.from_run import conditions_of
from ..analysis.netlist import model_files
from ..conditions import UNITS, Conditions
from ..errors import StorageError
from ..formats.csv_out import format_csv
from ..formats.names import safe_name
from ..measurements import Measurement, PowerSweep, SParameters, Sweep
from ..recipe.plan import CONTACT_CHECK, FINAL_CONTACT_CHECK, Step, Visit
from ..store.dies import spec_for
from ..store.result_files import RESULT_COLUMNS, Row, result_rows
from ..store.run import RunResults
from ..store.run_names import RunNames
from ..store.stdf_files import stdf_files
from .outputs import marked_sites, results_table

_FITS_MDM = {"dc": True, "s-parameters": True, "spectrum": False, "time-sampling": False}
"""By step kind, whether an MDM file can hold its data."""


def _steps(run_results: RunResults) -> Iterator[tuple[str, Step, list[Measurement], Conditions]]:
    """Each site's latest attempt: a folder prefix, a step, its measurements and their conditions."""
    reader = run_results.reader
    for visit, attempt in reader.journal_state.latest.items():
        conditions = conditions_of(reader, attempt, run_results.log.options)
        for step in reader.plan.steps(reader.plan.subsite(visit)):
            try:
                measurements = reader.measurements(attempt, step.name)
            except StorageError:
                if not run_results.damage:
                    raise
                continue  # the export says that the run is damaged
            if measurements:
                yield f"{visit.name}/" if visit.name else "", step, measurements, conditions


def _spice(run_results: RunResults) -> dict[str, str]:
    files = model_files([result for site in run_results.sites for result in site.results])
    return {
        name: _with_origin(run_results, text, "*") if name.endswith(".cir") else text
        for name, text in files.items()
    }


def _with_origin(run: RunResults, text: str, comment: str) -> str:
    """Adds a second line that names the lot and the wafer. JSON's quoting keeps any name on that line."""
    names = RunNames.stored(run.reader.info)
    if not (names.lot or names.wafer_id):
        return text
    parts = (("lot", names.lot), ("wafer", names.wafer_id), ("operator", names.operator))
    origin = ", ".join(f"{what} {json.dumps(name)}" for what, name in parts if name)
    return text.replace("\n", f"\n{comment} From {origin}\n", 1)


def _mdm(run_results: RunResults) -> dict[str, str]:
    from ..formats.mdm_out import format_mdm

    files = {}
    for prefix, step, measurements, conditions in _steps(run_results):
        if _FITS_MDM[step.measure] and step.name not in (CONTACT_CHECK, FINAL_CONTACT_CHECK):
            networks = [m for m in measurements if isinstance(m, SParameters)]
            sweeps = [m for m in measurements if isinstance(m, Sweep)]
            text = format_mdm(networks or sweeps, conditions, _forced_levels(step))
            files[f"{prefix}{step.name}.mdm"] = _with_origin(run_results, text, "!")
    return files


def _forced_levels(step: Step) -> dict[str, dict[str, Sequence[float]]]:
    """By sweep, what each terminal is set to. A search has no levels of its own, so its readings serve."""
    if not step.sources or any(source.search for source in step.sources.values()):
        return {}
    names = {t: f"{'v' if source.quantity == 'voltage' else 'i'}_{t}" for t, source in step.sources.items()}
    return {plan.name: {names[t]: levels for t, levels in plan.levels.items()} for plan in step.sweep_plans()}


def _csv(run_results: RunResults) -> dict[str, str]:
    files = {"results.csv": results_table(run_results)}
    for prefix, step, measurements, conditions in _steps(run_results):
        for measurement in measurements:
            match measurement:
                case SParameters():
                    label, text = measurement.label, _network_csv(measurement)
                case PowerSweep():
                    label, text = measurement.dc.label, step.kind.encode(measurement, measurement.dc)
                case Sweep():
                    label, text = measurement.label, step.kind.encode(measurement, measurement)
                case _:
                    assert_never(measurement)
            files[f"sweeps/{prefix}{label}.csv"] = _with_conditions(text, conditions)
    return files


def _with_conditions(table: str, conditions: Conditions) -> str:
    """Add a column for each condition. A comment would be in the way of programs that read plain CSV."""
    known = {name: value for name, value in conditions.values().items() if value is not None}
    titles = "".join(f",{'assumed ' * (name in conditions.assumed)}{name} [{UNITS[name]}]" for name in known)
    cells = "".join(f",{value:.10g}" for value in known.values())
    heading, *rows = table.splitlines()
    return "".join([f"{heading}{titles}\n", *(f"{row}{cells}\n" for row in rows)])


def _network_csv(network: SParameters) -> str:
    ports = range(1, network.s.shape[1] + 1)
    header = ["frequency [Hz]", *(f"{part} S{i}{j}" for i in ports for j in ports for part in ("re", "im"))]
    header += [f"{name} [{'V' if name.startswith('v') else 'A'}]" for name in network.bias]
    rows = (
        [
            float(frequency),
            *(part for s in matrix.ravel().tolist() for part in (s.real, s.imag)),
            *network.bias.values(),
        ]
        for frequency, matrix in zip(network.frequency, network.s, strict=True)
    )
    return format_csv(header, rows)


def _stdf(run: RunResults) -> dict[str, bytes]:
    return stdf_files(run, safe_name(run.reader.path.resolve().name))


def table_of_runs(runs: Iterable[RunResults]) -> str:
    """The rows of each run's results.csv, after columns that say which run they are from."""

    def rows(run: RunResults) -> Iterator[Row]:
        reader = run.reader
        info, plan = reader.info, reader.plan
        about = str(reader.path), info["started"], run.status, plan.bench_name
        for site in marked_sites(run):
            recipe = plan.subsite(Visit(site.site)).recipe.name
            for row in result_rows([(site, spec_for(reader, site.site))], RunNames.stored(info)):
                yield (*about, "yes" if info.get("simulated") else "no", recipe, *row)

    header = ("run", "started", "status", "bench", "simulated", "recipe", *RESULT_COLUMNS)
    return format_csv(header, (row for run in runs for row in rows(run)))


FORMATS: dict[str, Callable[[RunResults], Mapping[str, str | bytes]]] = {
    "spice": _spice,
    "mdm": _mdm,
    "csv": _csv,
    "stdf": _stdf,
}

"""Converts a stored run into files for other programs, keyed by their relative names."""

import json
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from ..analysis.from_run import conditions_of
from ..analysis.run import RunResults
from ..analysis.sweeps import measurements_of
from ..config.recipe import CONTACT_CHECK, FINAL_CONTACT_CHECK, Step
from ..data.conditions import UNITS, Conditions
from ..data.measurements import Measurement, SParameters, Sweep
from ..errors import InputError, StorageError
from ..io.names import safe_name
from ..steps import kind_of
from ..store.disk import write_new, write_whole
from ..store.names import RunNames
from .netlist import MODEL_FILE, model_files
from .stdf import stdf_files
from .tables import results_table, table_of_runs

_TABLE_FILE = "results.csv"
_COMMENTS = {".cir": "*", ".lib": "*", ".va": "//", ".mdm": "!"} | {f".s{n}p": "!" for n in range(1, 5)}


def _steps(run_results: RunResults) -> Iterator[tuple[str, Step, list[Measurement], Conditions]]:
    """Each site's latest attempt: a folder prefix, a step, its measurements and their conditions."""
    reader = run_results.reader
    for job, attempt in reader.journal.latest.items():
        conditions = conditions_of(reader, attempt, run_results.log.options)
        for step in reader.plan.steps(job.subsite):
            try:
                measurements = measurements_of(reader, attempt, step.name)
            except StorageError:
                if not run_results.damage:
                    raise
                continue  # the export says that the run is damaged
            if measurements:
                yield f"{job.name}/" if job.name else "", step, measurements, conditions


def _spice(run_results: RunResults) -> dict[str, str]:
    of_sites = [result for site in run_results.sites for result in site.results]
    files = model_files([*run_results.whole_run, *of_sites])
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
    from ..io.mdm_out import format_mdm

    files = {}
    for prefix, step, measurements, conditions in _steps(run_results):
        if kind_of(step).fits_mdm and step.name not in (CONTACT_CHECK, FINAL_CONTACT_CHECK):
            networks = [m for m in measurements if isinstance(m, SParameters)]
            sweeps = [m for m in measurements if isinstance(m, Sweep)]
            text = format_mdm(networks or sweeps, conditions, _forced_levels(step))
            files[f"{prefix}{step.name}.mdm"] = _with_origin(run_results, text, "!")
    return files


def _touchstone(run_results: RunResults) -> dict[str, str]:
    """Unlike the stored sweeps of a run with labctl's calibration, these are corrected."""
    from ..io.touchstone_out import condition_comments, format_touchstone

    files = {}
    for prefix, _, measurements, conditions in _steps(run_results):
        for network in measurements:
            if isinstance(network, SParameters):
                text = format_touchstone(network, condition_comments(conditions))
                name = f"{prefix}{network.label}.s{network.s.shape[1]}p"
                files[name] = _with_origin(run_results, text, "!")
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
            label, text = measurement.label, kind_of(step).as_table(measurement)
            files[f"sweeps/{prefix}{label}.csv"] = _with_conditions(text, conditions)
    return files


def _with_conditions(table: str, conditions: Conditions) -> str:
    """Add a column for each condition. A comment would be in the way of programs that read plain CSV."""
    known = {name: value for name, value in conditions.values().items() if value is not None}
    titles = "".join(f",{'assumed ' * (name in conditions.assumed)}{name} [{UNITS[name]}]" for name in known)
    cells = "".join(f",{value:.10g}" for value in known.values())
    heading, *rows = table.splitlines()
    return "".join([f"{heading}{titles}\n", *(f"{row}{cells}\n" for row in rows)])


def _stdf(run: RunResults) -> dict[str, bytes]:
    return stdf_files(run, safe_name(run.reader.path.resolve().name))


FORMATS: dict[str, Callable[[RunResults], Mapping[str, str | bytes]]] = {
    "spice": _spice,
    "mdm": _mdm,
    "touchstone": _touchstone,
    "csv": _csv,
    "stdf": _stdf,
}


def names_a_file(out: Path | None, *suffixes: str) -> bool:
    return out is not None and out.suffix.lower() in suffixes and not out.is_dir()


def export_one(run: RunResults, format: str, out: Path | None) -> list[Path]:
    files = exported_files(run, format)
    if out is None:
        paths = [run.reader.path / "export" / format / name for name in files]
        for path, content in zip(paths, files.values(), strict=True):
            write_whole(path, content, sync=False)
        return paths
    if format == "spice" and out.suffix and not out.is_dir():
        return write_new(out.parent, {_beside(out, name): text for name, text in files.items()})
    if format == "stdf" and names_a_file(out, ".stdf", ".std"):
        # The files of several temperatures keep the ends of their names.
        stem = safe_name(run.reader.path.resolve().name)
        names = (out.stem + name.removeprefix(stem).removesuffix(".stdf") + out.suffix for name in files)
        return write_new(out.parent, dict(zip(names, files.values(), strict=True)))
    return write_new(out, files)


def export_many(runs: Iterable[RunResults], format: str, out: Path) -> list[Path]:
    """CSV is one table. STDF files lie side by side, and other formats get a folder for each run."""
    if format == "csv":
        file = out if names_a_file(out, ".csv") else out / _TABLE_FILE
        return write_new(file.parent, {file.name: table_of_runs(runs)})
    if names_a_file(out, ".stdf", ".std", ".cir", ".lib", ".mdm"):
        raise InputError(
            f"Each run gets {format} files of its own, so give --out a folder in place of {out}."
        )
    files: dict[str, str | bytes] = {}
    stems: set[str] = set()
    for run in runs:
        stem = own = safe_name(run.reader.path.resolve().name)
        while stem.lower() in stems:  # runs in different folders may have the same name
            stem += f"-{len(stems) + 1}"
        stems.add(stem.lower())
        for name, content in exported_files(run, format).items():
            files[stem + name.removeprefix(own) if format == "stdf" else f"{stem}/{name}"] = content
    return write_new(out, files)


def exported_files(run: RunResults, format: str) -> Mapping[str, str | bytes]:
    if files := FORMATS[format](run):
        return {name: _marked(run, name, content) for name, content in files.items()}
    if run.damage:
        raise StorageError(f"Nothing is left of {run.reader.path} to write as {format}. {run.damage_warning}")
    cure = "Try --format csv."
    if format == "mdm" and run.reader.plan.mode == "files":
        cure = "Its sweeps are in the files that it was made from, which `labctl convert` takes."
    raise InputError(f"{run.reader.path} holds nothing that can be written as {format}. {cure}")


def _marked(run: RunResults, name: str, content: str | bytes) -> str | bytes:
    """A file from a damaged run says so in its second line. Tables and STDF have fields for that."""
    comment = _COMMENTS.get(Path(name).suffix)
    if not (run.damage and comment and isinstance(content, str)):
        return content
    first, _, rest = content.partition("\n")
    return f"{first}\n{comment} {json.dumps(run.damage_warning)}\n{rest}"


def _beside(out: Path, name: str) -> str:
    """With `--out fet.lib`, model.cir becomes fet.lib and model.va becomes fet.va."""
    if name == MODEL_FILE:
        return out.name
    return out.stem + Path(name).suffix if Path(name).with_suffix(".cir") == Path(MODEL_FILE) else name

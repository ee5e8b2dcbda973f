"""Decides where the exported files of one run, or of many, are written."""

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..analysis.netlist import MODEL_FILE
from ..errors import InputError, StorageError
from ..formats.names import safe_name
from ..store.disk import write_whole
from ..store.run import RunResults
from .export import FORMATS, table_of_runs
from .outputs import write_new

_TABLE_FILE = "results.csv"
_COMMENTS = {".cir": "*", ".lib": "*", ".va": "//", ".mdm": "!"}


def names_a_file(out: Path | None, *suffixes: str) -> bool:
    return out is not None and out.suffix.lower() in suffixes and not out.is_dir()


def export_one(run: RunResults, format: str, out: Path | None) -> list[Path]:
    files = _files(run, format)
    if out is None:
        paths = [run.reader.path / "export" / format / name for name in files]
        for path, content in zip(paths, files.values(), strict=True):
            write_whole(path, content)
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
        for name, content in _files(run, format).items():
            files[stem + name.removeprefix(own) if format == "stdf" else f"{stem}/{name}"] = content
    return write_new(out, files)


def _files(run: RunResults, format: str) -> Mapping[str, str | bytes]:
    if files := FORMATS[format](run):
        return {name: _marked(run, name, content) for name, content in files.items()}
    if run.damage:
        raise StorageError(f"Nothing is left of {run.reader.path} to write as {format}. {run.damage_warning}")
    raise InputError(f"{run.reader.path} holds nothing that can be written as {format}. Try --format csv.")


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

"""The commands on users' files: extract, deembed and convert."""

import inspect
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer.core import TyperCommand

if TYPE_CHECKING:
    from ..extract.method import Method

_TABLES = (".csv", ".tsv", ".xls", ".xlsx")
_TAGS = {"forward": "[@5mA]", "rf": "[@2V]", "channel": "[@-1V]", "pulsed": "@1us"}
_FILE_HELP = {
    "cold-fet-dc": "A table with the columns ig, vg1, vd1, vg2 and vd2.",
    "small-signal": "A multi-bias file, a folder or several files, from which the sets are picked.",
}
_COLUMN_HELP = "Which column holds what, such as i=Current or i=3:mA; or which matrices, such as s=S_deemb."

Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder to write to. No file is overwritten.")]


def register(app: typer.Typer) -> None:
    from ..extract.registry import METHODS

    extract = typer.Typer(help="Extract a model from files measured elsewhere.", no_args_is_help=True)
    for method in METHODS.values():
        extract.command(method.name, help=f"{method.summary}.", cls=_ManyFiles)(_extract_command(method))
    app.add_typer(extract, name="extract")
    app.command()(deembed)
    app.command()(convert)


class _ManyFiles(TyperCommand):
    """Lets one flag take several files, as from a wildcard: `--hot a b` is `--hot a --hot b`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        from ..extract.registry import METHODS

        inputs = METHODS[str(self.name)].inputs
        roles = {_flag(role) for role, entry in inputs.items() if entry.kind == "s-parameters"}
        spread: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif word.lower().endswith(_TABLES):
                flag = ""  # no table holds S-parameters, so this is FILE
            elif flag in roles and spread[-1] != flag:
                spread.append(flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _extract_command(method: "Method") -> Callable[..., None]:
    def command(*, as_json: bool, column: list[str] | None, **given: Any) -> None:
        from ..api.files import extract_files
        from .show import show_results

        given = {key: value for key, value in given.items() if value is not False and value not in ([], ())}
        show_results([extract_files(method.name, columns=_columns(column), **given)], as_json=as_json)

    # typer reads the signature, and the catalog says what belongs in it.
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in _parameters(method).items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _parameters(method: "Method") -> dict[str, tuple[Any, Any]]:
    found: dict[str, tuple[Any, Any]] = {}

    def add(name: str, kind: Any, metavar: str, text: str) -> None:
        sentence = f"{text[0].upper()}{text[1:].rstrip('.')}."
        if kind is bool:
            found[name] = bool, typer.Option(False, _flag(name.removeprefix("as_")), help=sentence)
        else:
            found[name] = kind | None, typer.Option(None, _flag(name), metavar=metavar, help=sentence)

    if method.name != "substrate":
        text = _FILE_HELP.get(method.name, "A table of voltage and current.")
        kind = list[str] if method.name == "small-signal" else str
        found["file"] = kind | None, typer.Argument(None, metavar="FILE", help=text)
    for role, entry in method.inputs.items():
        if entry.kind != "spectrum" and role != "iv":
            add(role, list[str], f"F{_TAGS.get(role, '')}", entry.help)
    if method.name == "cold-fet-dc":
        add("r_bias", str, "OHM", "the resistance of each bias tee and its leads, such as 0.5ohm")
    elif "iv" in method.inputs:
        add("r_bias", str, "OHM", "the total resistance of the leads and bias tees, such as 0.5ohm")
    for name, option in method.options.items():
        metavar = "|".join(option.choices) or option.unit or "VALUE"
        add(name, bool if option.flag else str, metavar, option.help)
    add("estimator", str, "NAME", f"one of {', '.join(method.estimators)}; the first is the default")
    add("temperature", str, "T", "such as 300K or 25C. The default is the file's, or else 300K")
    add("column", list[str], "NAME=COLUMN", _COLUMN_HELP)
    if any(entry.kind == "dc" for entry in method.inputs.values()):
        add("block", int, "N", "which curve or sheet to use, in a file with several")
    add("out", Path, "DIR", "write the results, a SPICE model and a report to this folder")
    add("as_json", bool, "", "print the results as JSON, and nothing else")
    return found


def _columns(pairs: list[str] | None) -> dict[str, str]:
    from ..errors import InputError

    columns = {}
    for pair in pairs or []:
        name, equals, column = pair.partition("=")
        if not (name and equals and column) or name in columns:
            raise InputError(f"--column {pair}: give each name once, as NAME=COLUMN, such as i=Current.")
        columns[name] = column
    return columns


def deembed(
    file: Annotated[
        list[str], typer.Argument(metavar="FILE", help="The device's S-parameters, or a folder of them.")
    ],
    open: Annotated[str, typer.Option(metavar="F", help="The open dummy.")],
    short: Annotated[str, typer.Option(metavar="F", help="The short dummy.")],
    out: Out,
    interpolate: Annotated[
        bool, typer.Option("--interpolate", help="Interpolate dummies that are on another frequency grid.")
    ] = False,
) -> None:
    """Remove pads and leads, and write one Touchstone file a bias."""
    from ..api import files

    _report(lambda: files.deembed(file, open=open, short=short, out=out, interpolate=interpolate))


def convert(
    file: Annotated[
        list[str], typer.Argument(metavar="FILE", help="A measurement file, or a folder of them.")
    ],
    out: Out,
    column: Annotated[
        list[str] | None, typer.Option(metavar="s=NAME", help="Which matrices to take, if there are several.")
    ] = None,
) -> None:
    """Turn a measurement file into CSV or Touchstone."""
    from ..api import files

    _report(lambda: files.convert(file, out=out, columns=_columns(column)))


def _report(write: Callable[[], list[Path]]) -> None:
    from ..api.files import FileWarning

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FileWarning)
        paths = write()
    for warning in caught:
        typer.echo(f"Warning: {warning.message}", err=True)
    for path in paths:
        typer.echo(typer.format_filename(path))

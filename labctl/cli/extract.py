"""`labctl extract`: one subcommand a method, with flags made from the method's declaration."""

import inspect
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import typer
from typer.core import TyperCommand, TyperGroup

from ..errors import ExtractionError, InputError
from .options import Cluster, Jobs

if TYPE_CHECKING:
    from ..data.results import Result
    from ..extract.method import Method

_TABLES = (".csv", ".tsv", ".lvm", ".xls", ".xlsx")
_MOST_PRINTED = 30
_COLUMN_HELP = "Which column holds what, such as i=Current or i=3:mA; or which matrices, such as s=S_deemb."
UNCERTAINTY_HELP = (
    "One of the bench's errors as a standard uncertainty, such as contact=0.02ohm, bias_tee=0ohm, "
    "voltage_gain=0.02% or directivity=-55dB. See docs/uncertainty.md."
)


class ExtractGroup(TyperGroup):
    """Makes a method's subcommand only when it is named, so that other commands import no method."""

    def list_commands(self, ctx: Any) -> list[str]:
        from ..extract.registry import method_names

        return method_names()

    def get_command(self, ctx: Any, cmd_name: str) -> Any:
        from ..extract.registry import METHODS, method_named, problem_with

        if cmd_name in METHODS and (problem := problem_with(cmd_name)):
            return _BrokenMethod(cmd_name, help=problem, short_help=problem)
        method = method_named(cmd_name)
        app = typer.Typer(add_completion=False, rich_markup_mode=None)
        app.command(method.name, help=f"{method.summary}.", cls=_ManyFiles)(_extract_command(method))
        return typer.main.get_command(app)


class _BrokenMethod(TyperCommand):
    """A plug-in that does not load is still listed, and says why whatever its arguments."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        raise InputError(str(self.help))


class _ManyFiles(TyperCommand):
    """Lets one flag take several files, as from a wildcard: `--hot a b` is `--hot a --hot b`."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        from ..extract.method import flag_of
        from ..extract.registry import METHODS
        from ..io.folders import holds_networks

        inputs = METHODS[str(self.name)].inputs
        roles = {flag_of(role) for role, entry in inputs.items() if entry.kind == "s-parameters"}
        spread: list[str] = []
        flag = ""
        for word in args:
            if word.startswith("-"):
                flag = word.partition("=")[0]
            elif word.lower().endswith(_TABLES) and not holds_networks(Path(word)):
                flag = ""  # a table of DC readings, so this is FILE
            elif flag in roles and spread[-1] != flag:
                spread.append(flag)
            spread.append(word)
        return super().parse_args(ctx, spread)


def _extract_command(method: "Method") -> Callable[..., None]:
    def command(
        *, as_json: bool, column: list[str] | None, uncertainty: list[str] | None, **given: Any
    ) -> None:
        from ..api.files import extract_curves, extract_devices
        from .operator import progress_on_stderr

        given = {key: value for key, value in given.items() if value is not False and value not in ([], ())}
        given["uncertainty"] = named_uncertainties(uncertainty)
        block = given.pop("block", None)
        every_curve = block is not None and block.lower() == "all"
        if block is not None and not every_curve:
            given["block"] = _block_number(block)
        extract = extract_curves if every_curve else partial(extract_devices, coefficients=True)
        with progress_on_stderr() as progress:
            results = extract(method.name, columns=named_columns(column), progress=progress, **given)
        _show(results, as_json, "curves" if every_curve else "devices", given["out"])

    # typer reads the signature, and the method's declaration says what belongs in it.
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in _parameters(method).items()
    ]
    command.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return command


def _block_number(text: str) -> int:
    try:
        return int(text)
    except ValueError:
        raise InputError(f"--block is '{text}'. Give the number of a curve, or 'all'.") from None


def _show(results: list["Result"], as_json: bool, what: str, out: Path | None) -> None:
    """Print the results, and then fail if one of them did."""
    from ..data.notices import MODEL_FAILED
    from ..data.results import NOT_EXTRACTED
    from ..extract.series import SERIES_METHODS
    from .messages import say
    from .show import show_results

    own = [result for result in results if result.method not in SERIES_METHODS]
    if as_json or out is None or len(own) <= _MOST_PRINTED:
        show_results(results, as_json=as_json)
    else:
        say(f"There are {len(results)} results, all in {out / 'results.csv'}.")
    if out and not as_json:
        report = out / "report.html"
        say(f"\nStored in {out}" + (f"; open {report}" if report.exists() else ""))
    failed = []
    for result in own:
        if causes := [n.message for n in result.warnings if n.code in (NOT_EXTRACTED, MODEL_FAILED)]:
            is_named = len(own) == 1 or not result.sources or Path(result.sources[0]).name in causes[0]
            failed.append(causes[0] if is_named else f"{result.sources[0]}: {causes[0]}")
    if failed:
        count = f"{len(failed)} of {len(own)} {what} gave no result. " if len(own) > 1 else ""
        raise ExtractionError(count + "\n".join(failed))


def _parameters(method: "Method") -> dict[str, tuple[Any, Any]]:
    from ..extract.method import FILE_KINDS, flag_of

    found: dict[str, tuple[Any, Any]] = {}

    def add(name: str, kind: Any, metavar: str, text: str) -> None:
        sentence = _sentence(text)
        if kind is bool:
            found[name] = bool, typer.Option(False, flag_of(name.removeprefix("as_")), help=sentence)
        else:
            found[name] = kind | None, typer.Option(None, flag_of(name), metavar=metavar, help=sentence)

    main = method.inputs[method.file_role] if method.file_role else None
    if method.file_help or main:
        text = method.file_help or (f"A file with {main.help}" if main else "")
        metavar = f"FILE@{main.tag.example}" if main and main.tag and main.tag.needed_as else "FILE"
        found["file"] = list[str] | None, typer.Argument(None, metavar=metavar, help=_sentence(text))
    for role, entry in method.inputs.items():
        if entry.kind in FILE_KINDS and entry is not main:
            tag = f"@{entry.tag.example}" if entry.tag else ""
            add(
                role,
                list[str],
                f"F[{tag}]" if entry.tag and not entry.tag.needed_as else f"F{tag}",
                entry.help,
            )
    if any(entry.kind == "dc" and (entry.family or entry.terminals[1:]) for entry in method.inputs.values()):
        add("r_bias", str, "OHM", "the resistance of each bias tee and its leads, such as 0.5ohm")
    elif method.reads("dc"):
        add("r_bias", str, "OHM", "the total resistance of the leads and bias tees, such as 0.5ohm")
    for name, option in method.file_options.items():
        metavar = "|".join(option.choices) or option.unit or "VALUE"
        add(name, bool if option.flag else str, metavar, option.help)
    add("estimator", str, "NAME", f"one of {', '.join(method.estimators)}; the first is the default")
    add("temperature", str, "T", "such as 300K or 25C. The default is the file's, or else 300K")
    add("uncertainty", list[str], "NAME=VALUE", UNCERTAINTY_HELP)
    add("column", list[str], "NAME=COLUMN", _COLUMN_HELP)
    if method.reads("dc"):
        add("block", str, "N|all", "which curve to use in a file with several, or all for one result each")
    add("out", Path, "DIR", "store the results as a run in this folder, with a report and any SPICE model")
    for name, whose in (("lot", "lot"), ("wafer_id", "wafer")):
        add(name, str, "NAME", f"the {whose}, by which `labctl runs` finds the run in --out")
    found |= {"jobs": (Jobs, None), "cluster": (Cluster, None)}
    add("as_json", bool, "", "print the results as JSON, and nothing else")
    return found


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:].rstrip('.')}."


def named_columns(pairs: list[str] | None) -> dict[str, str]:
    return _named("--column", pairs, "NAME=COLUMN, such as i=Current")


def named_uncertainties(pairs: list[str] | None) -> dict[str, str]:
    return _named("--uncertainty", pairs, "NAME=VALUE, such as contact=0.02ohm")


def _named(flag: str, pairs: list[str] | None, form: str) -> dict[str, str]:
    values = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not (name and equals and value) or name in values:
            raise InputError(f"{flag} {pair}: give each name once, as {form}.")
        values[name] = value
    return values

"""Files that were measured elsewhere: they are dropped on a page, kept, and extracted into a run."""

import re
import secrets
import shutil
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PureWindowsPath
from typing import Any

from flask import Blueprint, Response, request
from werkzeug.wrappers import Response as BaseResponse

from ..drawing.labels import joined
from ..errors import InputError
from ..extract.method import FILE_KINDS, Method, Option, Tag
from ..extract.registry import METHODS, method_names, problem_with
from ..io.folders import in_order
from ..io.names import safe_name
from ..store.disk import make_folder, write_whole, writing
from ..store.names import RunNames
from ..units import counted
from .context import console, html_response, page, part, show_job
from .forms import GENERAL, Form
from .jobs import Request
from .workspace import MOST_DROPPED_FILES, UPLOADS, Choice

blueprint = Blueprint("files", __name__)
_MAIN = "file"
_NOT_ON_WINDOWS = re.compile(
    r'[<>:"|?*\x00-\x1f]|^\.|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE
)
_LONGEST_NAME = 120
_UNUSED = "unused"
"""Lies beside files that were never extracted. Only those are deleted: a run may have been moved anywhere."""
_UNUSED_SECONDS = 7 * 86400


@dataclass(frozen=True)
class FileField:
    name: str
    """The keyword of `extract_devices` that its files are given as."""
    help: str
    tag: Tag | None = None


def _method(form: Form) -> Method | None:
    name = form["method"]
    return METHODS[name] if name in method_names() and not problem_with(name) else None


def _file_fields(method: Method | None) -> list[FileField]:
    """The main one comes first."""
    if method is None:
        return [FileField(_MAIN, "")]
    main = method.inputs.get(method.file_role or "")
    fields = [FileField(_MAIN, method.file_help or (main.help if main else ""), main.tag if main else None)]
    for role, entry in method.inputs.items():
        if entry.kind in FILE_KINDS and entry is not main:
            fields.append(FileField(role, entry.help, entry.tag))
    return fields


def _options(method: Method | None) -> dict[str, Option]:
    if method is None:
        return {}
    options = {"temperature": Option("such as 25 C. The default is the file's, or else 300 K")}
    options |= method.file_options
    if method.reads("dc"):
        options["r_bias"] = Option("the resistance of the leads and bias tees, such as 0.5 ohm")
    if len(method.estimators) > 1:
        options["estimator"] = Option("the first is the default", choices=method.estimators)
    return options


def _kept(form: Form, field: str) -> list[Path]:
    """The files that have come in for this field. The form holds the name of their folder."""
    workspace, batch = console().workspace, form[f"kept.{field}"]
    name = f"{UPLOADS}/{batch}/{field}"
    if not (re.fullmatch(r"[0-9a-f]{12}", batch) and (workspace.root / name).exists()):
        return []
    return in_order(workspace.folder(name).iterdir())


def _keep_arrivals(form: Form, fields: list[FileField]) -> None:
    """New files take the place of a field's earlier ones, which stay on the disk for any run made of them."""
    arrivals = {field.name: [f for f in request.files.getlist(field.name) if f.filename] for field in fields}
    if sum(map(len, arrivals.values())) > MOST_DROPPED_FILES:
        form.mistake(_MAIN, f"Give at most {MOST_DROPPED_FILES} files at a time.")
        return
    for field, files in arrivals.items():
        names = [_storable(file.filename or "") for file in files]
        if len({name.lower() for name in names}) < len(names):
            form.mistake(field, "Two of these files have the same name. Rename one.")
        elif files:
            form.values[f"kept.{field}"] = secrets.token_hex(6)
            folder = console().workspace.own_subfolder(UPLOADS) / form[f"kept.{field}"] / field
            make_folder(folder)
            write_whole(folder.parent / _UNUSED, "", sync=False)
            for name, file in zip(names, files, strict=True):
                with writing(folder / name):
                    file.save(folder / name)


def _delete_unused_files() -> None:
    for mark in console().workspace.own_subfolder(UPLOADS).glob(f"*/{_UNUSED}"):
        with suppress(OSError):  # the next drop tries again
            if time.time() - mark.stat().st_mtime > _UNUSED_SECONDS:
                shutil.rmtree(mark.parent)


def _keep_for_good(form: Form, fields: list[FileField]) -> None:
    for field in fields:
        if files := _kept(form, field.name):
            mark = files[0].parents[1] / _UNUSED
            with writing(mark):
                mark.unlink(missing_ok=True)


def _storable(sent: str) -> str:
    """A name may state a bias or a temperature, so it is changed only if it must be."""
    name = PureWindowsPath(sent).name  # this reads both kinds of separator
    if not name or _NOT_ON_WINDOWS.search(name) or len(name.encode(errors="replace")) > _LONGEST_NAME:
        return safe_name(Path(name).stem) + "." + safe_name(Path(name).suffix)[:10]
    return name


def _sources(form: Form, field: FileField) -> list[str]:
    files = _kept(form, field.name)
    tags = [text.strip() for text in form[f"tag.{field.name}"].split(";") if text.strip()]
    if tags:
        if len(tags) != len(files):
            raise InputError(
                f"Give one value for each of the {counted(len(files), 'file')}, with ; between them."
            )
        return [f"{file}@{tag}" for file, tag in zip(files, tags, strict=True)]
    # As a folder, several files may include an index of their biases.
    return [str(files[0].parent)] if len(files) > 1 else [str(file) for file in files]


def _pairs(text: str) -> dict[str, str]:
    """From 'v=1; i=Current'."""
    pairs: dict[str, str] = {}
    for pair in filter(str.strip, text.split(";")):
        name, _, value = (side.strip() for side in pair.partition("="))
        if not (name and value) or name in pairs:
            raise InputError(f"'{pair.strip()}' is not understood. Give each name once, as name=value.")
        pairs[name] = value
    return pairs


def _arguments(form: Form, method: Method) -> dict[str, Any]:
    """Those of `labctl.extract_devices`, but for `out`. Look at `form.mistakes` afterwards."""
    arguments: dict[str, Any] = {"method": method.name}
    for field in _file_fields(method):
        with form.blaming(f"tag.{field.name}" if field.tag else field.name):
            if sources := _sources(form, field):
                arguments[field.name] = sources
    if len(arguments) == 1 and not form.mistakes:
        form.mistake(_MAIN, "Choose at least one file, or drop some on this page.")
    for name, option in _options(method).items():
        if form[name]:
            arguments[name] = True if option.flag else form[name]
            if option.unit:
                form.quantity(name, option.unit)
    form.quantity("temperature", "K")
    for name in ("columns", "uncertainty"):
        with form.blaming(name):
            arguments[name] = _pairs(form[name])
    if form["block"]:
        arguments["block"] = form.whole_number("block")
    for name in ("lot", "wafer_id"):
        with form.blaming(name):
            arguments[name] = getattr(RunNames.given(**{name: form[name]}), name)
    return arguments


def _fields_of(form: Form) -> dict[str, Any]:
    method = _method(form)
    fields = _file_fields(method)
    kept = {field.name: _kept(form, field.name) for field in fields}
    return {"form": form, "method": method, "file_fields": fields, "kept": kept, "options": _options(method)}


def _form_page(form: Form) -> Response:
    methods = [Choice(name, METHODS[name].summary) for name in method_names() if not problem_with(name)]
    status = 422 if form.mistakes else 200
    return page("files.html", "Extract from files", status=status, methods=methods, **_fields_of(form))


@blueprint.route("/files", endpoint="form", methods=["GET", "POST"])
def files_form() -> BaseResponse:
    if request.method == "POST":
        return _extract()
    # After a job has failed, its form comes back with the reason.
    job = console().jobs.get(request.args.get("like", ""))
    form = Form(console().workspace, job.request.form if job else request.args)
    if job and job.status.ending and job.status.ending.outcome == "failed":
        argument = job.status.ending.argument
        form.mistake(argument if argument in form.values else GENERAL, job.status.ending.message)
    return _form_page(form)


@blueprint.get("/method-fields")
def method_fields() -> Response:
    return html_response(part("method_fields.html", **_fields_of(Form(console().workspace, request.args))))


def _extract() -> BaseResponse:
    workspace, jobs = console().workspace, console().jobs
    form = Form(workspace, request.form)
    method = _method(form)
    _delete_unused_files()
    _keep_arrivals(form, _file_fields(method))
    if form.values.pop("dropped", ""):
        return _form_page(form)
    if method is None:
        form.mistake("method", "Choose a method from the list.")
        return _form_page(form)
    arguments = _arguments(form, method)
    if not form.mistakes:
        with jobs.lock, form.blaming(GENERAL):
            _keep_for_good(form, _file_fields(method))
            out = workspace.new_folder(method.name, {Path(job.request.folder) for job in jobs.all()})
            job = Request(
                kind="extract_devices",
                title=joined(method.name, "from files"),
                arguments=arguments | {"out": str(out)},
                folder=str(out),
                form=form.values,
            )
            return show_job(jobs.start(job))
    return _form_page(form)

"""The forms that start something: a run, a calibration, `doctor` and `off`."""

from pathlib import Path

from flask import Blueprint, Response, request
from werkzeug.wrappers import Response as BaseResponse

from ..drawing.labels import joined
from ..store.locks import operator_name
from .context import console, html_response, page, part, show_job
from .forms import GENERAL, Form, plan_arguments, recipe_parameters, request_for
from .jobs import JobKind
from .workspace import CALIBRATIONS, Choice

blueprint = Blueprint("start", __name__)
_RUNS_OFFERED, _JOBS_SHOWN = 40, 15
_KEPT_FROM_LAST_RUN = ("recipe", "bench", "wafer", "lot", "operator")


def _remembered(*kinds: JobKind) -> dict[str, str]:
    """An earlier job's form if the address names one, or else what an operator seldom changes."""
    jobs = console().jobs
    if job := jobs.get(request.args.get("like", "")):
        return job.request.form
    last = next((job.request.form for job in jobs.all() if job.request.kind in kinds), {})
    return {name: last[name] for name in _KEPT_FROM_LAST_RUN if name in last}


def _plan_form(kind: JobKind, form: Form) -> Response:
    workspace = console().workspace
    recipes = workspace.choices("recipe")
    is_offered = form["recipe"] in (choice.value for choice in recipes)
    complete = [entry for entry in workspace.runs() if entry.status == "complete"] if kind == "run" else []
    return page(
        "plan_form.html",
        "New run" if kind == "run" else "Calibrate the network analyser",
        status=422 if form.mistakes else 200,
        kind=kind,
        form=form,
        recipes=recipes,
        parameters=recipe_parameters(form["recipe"]) if is_offered else None,
        earlier_runs=[Choice(workspace.name_of(entry.path) or "") for entry in complete[:_RUNS_OFFERED]],
        login=operator_name(),
    )


def _plan_page(kind: JobKind) -> BaseResponse:
    workspace, jobs = console().workspace, console().jobs
    if request.method != "POST":
        return _plan_form(kind, Form(workspace, _remembered(kind, "run")))
    form = Form(workspace, request.form)
    with console().computing:
        bench = form.bench()
        arguments = plan_arguments(form, kind)
    if bench and not form.mistakes:
        with jobs.lock, form.blaming(GENERAL):
            taken = {Path(job.request.folder) for job in jobs.all()}
            out = workspace.new_folder(form["recipe"], taken, CALIBRATIONS if kind == "calibrate" else "")
            name = Path(form["recipe"]).stem
            title = joined(form["label"], name) if kind == "run" else f"Calibration for {name}"
            job = request_for(kind, title, arguments | {"out": str(out)}, bench, form["bench"], out, form)
            return show_job(jobs.start(job))
    return _plan_form(kind, form)


@blueprint.route("/new", methods=["GET", "POST"])
def new_run() -> BaseResponse:
    """A POST checks the plan and shows it. Nothing is switched on until the operator confirms it."""
    return _plan_page("run")


@blueprint.route("/calibrate", methods=["GET", "POST"])
def calibrate() -> BaseResponse:
    return _plan_page("calibrate")


@blueprint.get("/parameters")
def parameters() -> Response:
    form = Form(console().workspace, {"recipe": request.args.get("recipe", "")})
    fields = recipe_parameters(recipe) if (recipe := form.file("recipe")) else None
    return html_response(part("parameters.html", form=form, parameters=fields), "default-src 'none'")


@blueprint.route("/bench", methods=["GET", "POST"])
def bench() -> BaseResponse:
    workspace, jobs = console().workspace, console().jobs
    is_posted = request.method == "POST"
    form = Form(workspace, request.form if is_posted else _remembered("run", "calibrate", "doctor"))
    if is_posted and (loaded := form.bench()):
        name = form["bench"]
        if form["action"] == "off":
            return show_job(jobs.start(request_for("off", "Switch off", {"bench": name}, loaded, name)))
        wiring = {"resistor": form.quantity("resistor", "ohm"), "terminal": form["terminal"] or None}
        if not form.mistakes:
            job = request_for("doctor", "Bench check", {"bench": name, **wiring}, loaded, name, form=form)
            return show_job(jobs.start(job))
    status = 422 if form.mistakes else 200
    return page("bench.html", "Bench", status=status, form=form, jobs=jobs.all()[:_JOBS_SHOWN])

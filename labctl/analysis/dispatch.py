"""The one door to all extraction methods."""

import json
import warnings
from dataclasses import replace
from functools import cache, partial
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from ..config.bench import BenchUncertainty
from ..data.measurements import Sweep
from ..data.results import Notice, Result
from ..errors import InputError, LabctlError
from ..extract.inputs import Inputs
from ..extract.registry import METHODS, PluginWarning, blaming, hook, is_plugin
from ..extract.shifts import Response
from ..uncertainty.bench_errors import BenchErrors
from ..uncertainty.propagation import Linearise, analyse_with_budget
from ..uncertainty.short import Short
from .per_width import with_width

Output = TypeVar("Output")


def analyse(
    method: str, inputs: Inputs, errors: BenchErrors | None = None, short: Short | None = None
) -> Result:
    """Run a registered method, and add what every method's result gets: a budget, and figures per width.

    Without `errors` a typical bench is assumed. With a `short`, the inputs are first corrected with it.
    """
    declared, width = METHODS[method], inputs.conditions.width
    if width is not None and not width > 0:
        raise InputError(f"The width is {width:g} m, but must be above 0.")
    linearise = _linearised_adapter(method)
    # Threads gain nothing on matrices this small, and their rounding would differ from a worker's.
    with _thread_pools(method).limit(limits=1):
        result = analyse_with_budget(
            _on_separate_touchdowns(inputs) if declared.scope == "die" else inputs,
            errors or BenchErrors.typical(BenchUncertainty()),
            partial(run_adapter, method),
            linearise,
            short,
        )
    result = replace(result, conditions=inputs.conditions)
    if not (declared.allows_for_lost_readings or inputs.is_complete):
        message = "Some readings are flagged or missing, and the method does not say that it allows for that."
        result = replace(result, warnings=(*result.warnings, Notice("readings-lost", message)))
    return with_width(declared, result, width) if width else result


@cache
def _thread_pools(method: str) -> ThreadpoolController:
    """Looked for once a method, since importing its adapter may load another library."""
    return ThreadpoolController()


def _on_separate_touchdowns(inputs: Inputs) -> Inputs:
    """A method that spans a die gets one structure for each tag, and the probes land anew on each."""
    measurements = {
        role: [
            replace(m, touchdown=f"{role} {tag:g}") if isinstance(m, Sweep) and tag is not None else m
            for m, tag in inputs.tagged(role)
        ]
        for role in inputs.measurements
    }
    return replace(inputs, measurements=measurements)


def _linearised_adapter(method: str) -> Linearise | None:
    linearise = hook(method, "adapter", "linearise")
    if linearise is None or not is_plugin(method):
        return linearise

    def guarded(inputs: Inputs) -> tuple[Result, Response]:
        found = linearise(inputs)
        with blaming(method):
            result, response = found
        return checked(method, result, method), blaming(method)(response)

    return guarded


def run_adapter(method: str, inputs: Inputs) -> Result:
    """Run the method's adapter, which is imported only now, and nothing else."""
    adapter = hook(method, "adapter", "analyse")
    if adapter is None:
        with blaming(method):
            raise NotImplementedError("it has no function analyse(inputs)")
    result: Result = adapter(inputs)
    return checked(method, result, method) if is_plugin(method) else result


def checked(method: str, result: object, name: str | None = None) -> Result:
    """A plug-in's result, once it is sure that it can be stored and that a spec will mean what it says."""
    with blaming(method):
        if not isinstance(result, Result):
            raise TypeError(f"it returned {type(result).__name__}, and not a labctl.Result")
        json.dumps(result.to_json(), allow_nan=False)
        for series in (series for figure in result.figures for series in figure.series):
            if len([float(x) for x in series.x]) != len([float(y) for y in series.y]):
                raise ValueError(f"the series '{series.label}' has x and y of different lengths")
        declared = METHODS[method].parameters
        for parameters in (result.parameters, *(point.parameters for point in result.points)):
            for key, parameter in parameters.items():
                if declared.get(key, parameter.unit) != parameter.unit:
                    raise ValueError(
                        f"it declares {key} in '{declared[key]}', but gave it in '{parameter.unit}'"
                    )
    return replace(result, method=name or result.method)


def optional_output(
    result: Result, module: str, function: str, kind: type[Output], *arguments: object
) -> Output | None:
    """A schematic, a netlist or the like, if the result's method makes one.

    When a plug-in's function fails, a warning says so, and the other methods' outputs are still made.
    """
    try:
        if not (make := hook(result.method, module, function)):
            return None
        output = make(result, *arguments)
        with blaming(result.method):
            if not isinstance(output, kind):
                raise TypeError(f"{function} returned {type(output).__name__}, and not {kind.__name__}")
    except LabctlError as error:
        if not is_plugin(result.method):
            raise
        warnings.warn(f"{error} Its {module} output is left out.", PluginWarning, stacklevel=1)
        return None
    return output

"""A stored run as the files of other programs: text by relative name."""

from collections.abc import Callable, Iterator
from typing import assert_never

from ..analysis.netlist import model_files
from ..formats.csv_out import format_csv
from ..measurements import Measurement, PowerSweep, SParameters, Sweep
from ..recipe.plan import Step
from ..store.run import RunResults
from .outputs import results_table

_FITS_MDM = {"dc": True, "s-parameters": True, "spectrum": False, "time-sampling": False}
"""By step kind, whether an MDM file can hold its data."""


def _steps(snapshot: RunResults) -> Iterator[tuple[str, Step, list[Measurement]]]:
    """Each site's latest attempt: a folder prefix, a step, and its measurements."""
    records = snapshot.records
    for visit, attempt in records.journal_state.latest.items():
        for step in records.plan.steps(records.plan.subsite(visit)):
            if measurements := records.measurements(attempt, step.name):
                yield f"{visit.name}/" if visit.name else "", step, measurements


def _spice(snapshot: RunResults) -> dict[str, str]:
    return model_files([result for site in snapshot.sites for result in site.results])


def _mdm(snapshot: RunResults) -> dict[str, str]:
    from ..formats.mdm_out import format_mdm

    files = {}
    for prefix, step, measurements in _steps(snapshot):
        if _FITS_MDM[step.measure]:
            networks = [m for m in measurements if isinstance(m, SParameters)]
            sweeps = [m for m in measurements if isinstance(m, Sweep)]
            files[f"{prefix}{step.name}.mdm"] = format_mdm(networks or sweeps)
    return files


def _csv(snapshot: RunResults) -> dict[str, str]:
    files = {"results.csv": results_table(snapshot)}
    for prefix, step, measurements in _steps(snapshot):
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
            files[f"sweeps/{prefix}{label}.csv"] = text
    return files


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


FORMATS: dict[str, Callable[[RunResults], dict[str, str]]] = {"spice": _spice, "mdm": _mdm, "csv": _csv}

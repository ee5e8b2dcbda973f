"""How the substrate network changes with gate width, over the devices of a run."""

from collections.abc import Iterable, Mapping

import numpy as np

from ...figures import Axis, Figure, Series
from ...measurements import Floats
from ...numerics.sparameters import series
from ...results import Cell, Parameter, Result, Table

_GROUPS = (
    ("Capacitances", "F", ("Cgs", "Cgd", "Cgb", "Csb", "Cdb")),
    ("Resistances", "ohm", ("Rsb", "Rdb", "Rbb")),
    ("gm", "S", ("gm",)),
    ("Rch", "ohm", ("Rch",)),
)


def scaling(results: Iterable[Result]) -> Result | None:
    """Each element's median at each gate width, or None with fewer than two widths.

    gm and Rch are those of each device's first active bias.
    """
    devices: dict[float, list[Mapping[str, Parameter]]] = {}
    for result in results:
        width = result.details.get("width")
        if result.method == "substrate" and isinstance(width, int | float):
            active = result.points[0].parameters if result.points else {}
            # '14.4 um' and '4 x 3.6 um' differ in their last bit.
            devices.setdefault(float(f"{width:.9g}"), []).append({**active, **result.parameters})
    if len(devices) < 2:
        return None
    widths = sorted(devices)
    units = {name: unit for _, unit, names in _GROUPS for name in names}
    columns = {name: [_median(devices[width], name) for width in widths] for name in units}
    columns = {name: column for name, column in columns.items() if any(v is not None for v in column)}
    medians = {name: np.array(column, dtype=float) for name, column in columns.items()}
    by_width = Table(
        "Median at each gate width",
        ("Width", "Devices", *columns),
        ("m", "", *(units[name] for name in columns)),
        tuple(zip(widths, (len(devices[width]) for width in widths), *columns.values(), strict=True)),
    )
    exponents = tuple((name, _exponent(np.array(widths), values)) for name, values in medians.items())
    laws = Table("Element in proportion to width^exponent", ("Element", "Exponent"), ("", ""), exponents)
    figures = []
    for what, unit, names in _GROUPS:
        curves: list[Series] = [
            series(name, np.array(widths), medians[name], "joined", colour)
            for colour, name in enumerate(names)
            if name in medians
        ]
        if curves:
            figures.append(
                Figure(f"{what} against width", tuple(curves), Axis("Gate width", "m"), Axis(what, unit))
            )
    return Result("substrate-scaling", {}, tables=(by_width, laws), figures=tuple(figures))


def _median(devices: Iterable[Mapping[str, Parameter]], name: str) -> float | None:
    values = [v for device in devices if name in device and (v := device[name].value) is not None]
    return float(np.median(values)) if values else None


def _exponent(widths: Floats, values: Floats) -> Cell:
    good = values > 0
    return float(np.polyfit(np.log(widths[good]), np.log(values[good]), 1)[0]) if good.sum() > 1 else None


by_run = scaling

"""LabVIEW measurement files (.lvm), with one segment or many.

Special blocks are not read.
"""

from collections.abc import Sequence

from ...data.results import Notice
from ..contents import DamagedError, note
from ..numbers import Settings, is_missing, is_number
from ..rows import Row
from ..tables.titles import with_unit

_VOLTAGE_AXES = ("voltage", "electric_potential", "electric potential")
# Header lines that describe the format. Any other line is the user's text, and may state conditions.
_FORMAT_KEYS = {
    *("labview measurement", "writer_version", "reader_version", "separator", "decimal_separator"),
    *("multi_headings", "x_columns", "time_pref", "operator", "date", "time", "channels", "samples"),
    *("y_unit_label", "y_dimension", "x_unit_label", "x_dimension", "x0", "delta_x"),
}


def is_labview(rows: Sequence[Row]) -> bool:
    return any(row.text.lower().startswith("labview measurement") for row in rows[:5]) and any(
        "end_of_header" in row.text.lower() for row in rows[:200]
    )


def as_table(rows: Sequence[Row], notes: list[Notice]) -> list[Row]:
    """The file as a plain table: the user's text as comments, headings with units, and the readings.

    Segments with the same channels are joined, because a program may write one for every point.
    A sweep that starts again is found later, as in any table.
    """
    table: list[Row] = []
    header = Settings()
    titles: list[str] = []
    point = missing = 0
    special = False
    for row in rows:
        key = row.cells[0].lower()
        if "_special***" in key:
            special = "start" in key
        elif special or "end_of_header" in key:
            continue
        elif key == "x_value":
            point, missing = 0, max(missing, 0) + int(header.number("samples") or 0)
            if (found := _titles(row, header)) != titles:
                titles = found
                table.append(row._replace(cells=titles))
        elif key in _FORMAT_KEYS:
            header[key] = row.cells[1:]
        elif titles and not row.comment and (is_number(key) or is_missing(key)):
            cells = row.cells + [""] * (len(titles) - len(row.cells))
            if not key and titles[0] != "X_Value":
                cells[0] = _implied_x(header, point, row.line)
            short = len(row.cells) < len(titles) - (titles[-1].lower() == "comment")
            table.append(row if short else row._replace(cells=cells))
            point, missing = point + 1, missing - 1
        elif titles and key[:1].isdigit():
            table.append(row)  # a damaged reading, which the table's reader refuses by name
        else:
            table.append(row._replace(comment=True, aside=False, cells=[row.text]))
    if not titles:
        raise DamagedError("this LabVIEW file has no row of channel names, which starts with X_Value.")
    if missing > 0:
        note(notes, "skipped", f"{missing} of the samples that the headers promise are missing.")
    return table


def _titles(row: Row, header: Settings) -> list[str]:
    titles = []
    for index, name in enumerate(row.cells):
        if name.lower() != "x_value":
            unit = header.cell("y_unit_label", index - 1)[0]
            titles.append(with_unit(name, unit, row.line) if name else "")
        elif header.cell("x_dimension", index)[0].lower() in _VOLTAGE_AXES:
            titles.append(with_unit("Voltage", header.cell("x_unit_label", index)[0], row.line))
        else:
            titles.append("X_Value")
    while not titles[-1]:
        titles.pop()
    return titles


def _implied_x(header: Settings, point: int, line: int) -> str:
    """A file with no X column gives the first value and the step instead."""
    start, step = header.number("x0"), header.number("delta_x")
    if start is None or step is None:
        raise DamagedError("the voltage is in no column, and X0 or Delta_X is missing.", line)
    return f"{start + point * step:.11e}"

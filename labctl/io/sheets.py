"""Turns the sheets of a workbook, old (.xls) or new (.xlsx), into rows of text."""

import datetime
import io
import re
import zipfile
from collections.abc import Sequence
from itertools import count, product
from string import ascii_uppercase

from python_calamine import CalamineSheet, CalamineWorkbook, CellError

from .contents import DamagedError
from .rows import Row, split_rows
from .text import MAX_BYTES, tidy

_EMPTY_CELLS = 1_000_000
"""How many empty cells a sheet may span. calamine sets memory aside for each."""
_PLACE = re.compile(rb"""(\sr=["'])([A-Z]+)([0-9]+)""")


def read_sheets(data: bytes) -> dict[str, list[Row]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(_tight(data) if data.startswith(b"PK") else data))
        sheets = [book.get_sheet_by_name(name, load_merged_cells=False) for name in book.sheet_names]
    except (DamagedError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine is no Exception
        raise DamagedError(
            f"this is not a workbook that can be opened ({type(error).__name__}). It may be damaged, "
            "locked by a password, or another kind of archive. Save the data as .xlsx or CSV."
        ) from None
    return {sheet.name: _rows(sheet) for sheet in sheets}


def _tight(data: bytes) -> bytes:
    """The .xlsx archive with stray cells moved in beside the others."""
    copy = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as source, zipfile.ZipFile(copy, "w") as target:
        if sum(member.file_size for member in source.infolist()) > MAX_BYTES:
            raise DamagedError(f"the workbook unpacks to more than {MAX_BYTES:,} bytes. Split it.")
        for name in set(source.namelist()):
            target.writestr(name, _without_gaps(source.read(name)))
    return copy.getvalue()


def _without_gaps(xml: bytes) -> bytes:
    """A sheet that is nearly all empty, without its empty rows and columns."""
    places = _PLACE.findall(xml)
    columns = sorted({place[1] for place in places}, key=lambda letters: (len(letters), letters))
    lines = sorted({int(place[2]) for place in places})
    most = 30 * len(places) + _EMPTY_CELLS
    if not places or (26 ** len(columns[-1]) * lines[-1] <= most and len(columns[-1]) < 3):
        return xml
    if len(columns) * len(lines) > most:
        raise DamagedError("a sheet has widely scattered cells. Delete those that are not part of the table.")
    names = (bytes(name) for size in count(1) for name in product(ascii_uppercase.encode(), repeat=size))
    new_column, new_line = dict(zip(columns, names, strict=False)), dict(zip(lines, count(1)))
    return _PLACE.sub(lambda m: b"%s%s%d" % (m[1], new_column[m[2]], new_line[int(m[3])]), xml)


def _rows(sheet: CalamineSheet) -> list[Row]:
    rows = []
    values: Sequence[Sequence[object]] = sheet.to_python(skip_empty_area=False, preserve_errors=True)
    for line, cells in enumerate(values, 1):
        if cells.count("") < len(cells):
            rows.append(Row(line, list(map(_text, cells))))
    rows = [row for row in rows if row.filled]
    if rows and all(len(row.filled) == 1 for row in rows):
        # A CSV file opened in the wrong locale lands in one column.
        return split_rows("\n".join(row.text for row in rows))
    return [row._replace(comment=row.cells[0].startswith("# ")) for row in rows]


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.date):
        return f"{cell:%Y-%m-%d %H:%M:%S}"
    return tidy(cell.value if isinstance(cell, CellError) else str(cell))

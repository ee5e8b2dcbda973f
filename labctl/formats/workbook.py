"""Excel workbooks, old (.xls, as a Keithley 4200 writes) and new (.xlsx)."""

import io
import warnings
import zipfile
from collections.abc import Iterable
from dataclasses import replace

from .contents import Block, Column, Contents, DamagedError, note
from .delimited import Row, split_rows
from .easyexpert_tsp import read_rows, setting
from .headings import meaning_of, tidy
from .text import MAX_BYTES

XLS_MAGIC = b"\xd0\xcf\x11\xe0"
XLSX_MAGIC = b"PK\x03\x04"


def read_workbook(data: bytes) -> Contents:
    try:
        sheets = _xls(data) if data.startswith(XLS_MAGIC) else _xlsx(data)
    except Exception as error:  # both libraries fail on a damaged file in more ways than can be listed
        raise DamagedError(
            f"this is not a workbook that can be opened ({type(error).__name__}). It may be damaged, "
            "locked by a password, or another kind of archive. Save the data as .xlsx or CSV."
        ) from None
    settings = {row.cells[0]: row.cells[1:] for row in reversed(sheets.get("Settings", []))}
    keithley = "Forcing Function" in settings
    contents, failures = Contents(), []
    for name, rows in sheets.items():
        if keithley and name in ("Settings", "Calc"):
            continue
        try:
            blocks = read_rows(rows, contents.notes)
        except DamagedError as error:
            failures.append(f"sheet '{name}', {error}")
            continue
        for block in blocks:
            described = _describe_4200(block, settings) if keithley else block
            contents.blocks.append(replace(described, label=f"sheet {name}, {described.label}".rstrip(", ")))
    if failures and not contents.blocks:
        raise DamagedError(failures[0])
    for failure in failures:
        note(contents.notes, "skipped", f"Not read: {failure}")
    return contents


def _xls(data: bytes) -> dict[str, list[Row]]:
    import xlrd

    # A 4200 writes a container that xlrd complains of, on standard output unless told otherwise.
    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    other = {xlrd.XL_CELL_ERROR: "#N/A", xlrd.XL_CELL_DATE: "(date)"}
    return {
        sheet.name: _rows([other.get(cell.ctype, cell.value) for cell in row] for row in sheet.get_rows())
        for sheet in book.sheets()
    }


def _xlsx(data: bytes) -> dict[str, list[Row]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_BYTES:
            raise MemoryError
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions that openpyxl leaves out
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs state too small a size
            sheets[sheet.title] = _rows(sheet.iter_rows(values_only=True))
    return sheets


def _rows(values: Iterable[Iterable[object]]) -> list[Row]:
    rows = [Row(n, ["" if v is None else tidy(str(v)) for v in row]) for n, row in enumerate(values, 1)]
    rows = [row for row in rows if any(row.cells)]
    if rows and all(len(row.filled) == 1 for row in rows):
        # A CSV file opened in the wrong locale lands in one column.
        return split_rows("\n".join(row.text for row in rows))
    width = max((len(row.cells) for row in rows), default=0)
    padded = [row.cells + [""] * (width - len(row.cells)) for row in rows]
    return [Row(row.line, cells, cells[0].startswith("# ")) for row, cells in zip(rows, padded, strict=True)]


def _describe_4200(block: Block, settings: dict[str, list[str]]) -> Block:
    """The 4200 stores volts and amperes, and its Settings sheet says what each terminal forced."""

    def describe(column: Column) -> Column:
        meaning = meaning_of(column.name)
        unit = meaning.unit if meaning else {"V": "V", "I": "A"}.get(column.name[-1:], "")
        column = replace(column, unit=column.unit or unit)
        for index, (name, function) in enumerate(zip(settings.get("Name", []), functions, strict=False)):
            if column.name == name:
                return replace(column, swept="Sweep" in function)
            if unit and column.name[:-1] == name[:-1]:
                return replace(column, limit=setting(settings.get("Compliance", []), index))
        return column

    functions = settings["Forcing Function"]
    stepped = [
        name for name, does in zip(settings.get("Name", []), functions, strict=False) if "Step" in does
    ]
    levels = ", ".join(f"{c.name} = {c.values[0]:g}" for c in block.columns if c.name in stepped)
    return replace(block, columns=tuple(map(describe, block.columns)), label=levels or block.label)

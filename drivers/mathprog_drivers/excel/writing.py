"""Writes a table to a sheet, a named range or an Excel table, and touches nothing else."""

import re
from collections.abc import Iterable, Sequence
from html import escape
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from mathprog_drivers.excel.reading import find_grid
from mathprog_drivers.excel.sheet import BLANK_TEXT_START, MAX_COLUMNS, MAX_ROWS, Area, letters
from mathprog_drivers.excel.workbook import Region, Tail, Workbook, area_name
from mathprog_drivers.files import existing_columns, used_values
from mathprog_io.plugin import Batch, Coded, Table, TableError

_MAX_SHEET_NAME = 31
_MAX_TEXT = 32_767
_LARGEST = float(np.finfo(float).max)
_NOT_IN_SHEET_NAME = re.compile(r"[\[\]:*?/\\\x00-\x1f\ud800-\udfff\ufffe\uffff]|^'|'$")
# What XML cannot hold is spelled _xHHHH_, and so is the underscore of text that looks like that.
_NEEDS_ESCAPE = re.compile(r"[\x00-\x08\x0b-\x1f\ud800-\udfff\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_OTHER_FORMATS = (".xls", ".xlsb", ".ods", ".csv")


def find_destination(table: Table) -> tuple[Workbook, Region]:
    """Where the table goes, which may be a sheet yet to be added."""
    book, name = Workbook.joined(table), area_name(table)
    suffix = Path(table.location).suffix.lower()
    if suffix in _OTHER_FORMATS or (suffix == ".xlsm" and not book.sheets):
        raise TableError("only .xlsx workbooks can be written; change the file's suffix")
    if len(table.fields) > MAX_COLUMNS:
        raise TableError(f"a sheet holds at most {MAX_COLUMNS:,} fields")
    region = book.find(name)
    if not region:
        _check_sheet_name(name)
        return book, Region(name)
    if not region.area and (listed := list(book.list_objects(region.sheet))):
        if len(listed) > 1:
            names = ", ".join(found.name for found in listed)
            raise TableError(f"sheet {region.sheet} holds several tables; name one of {names}")
        region = listed[0]
    if region.part:
        if region.totals_rows:
            raise TableError(f"table {region.name} has a total row; switch that off first")
        existing_columns(table, region.columns)
        if table.mode == "replace" and len(region.columns) > len(table.fields):
            raise TableError(
                f"to replace table {region.name}, write all its columns: "
                + ", ".join(region.columns)
            )
    return book, region


probe_table = find_destination


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    book, region = find_destination(table)
    area = region.area or Area()
    if tail := _existing_tail(table, book, region):
        (named, top), rows = tail, []
        columns = [named[k][1] for k in existing_columns(table, [name for name, _ in named])]
    else:
        top, columns = area.top, list(range(area.left, area.left + len(table.fields)))
        named = list(zip(table.fields, columns, strict=True))
        header = [Coded([field], np.zeros(1, int)) for field in table.fields]
        rows = _rows(Batch(table.fields, header), columns, top)
    for batch in batches:
        if top + len(rows) + len(batch.columns[0]) - 1 > MAX_ROWS:
            is_below = table.mode == "append" and top > 2
            in_use = f", and row {top - 1:,} is in use" if is_below else ""
            message = f"the records do not fit: a sheet has {MAX_ROWS:,} rows{in_use}"
            hint = "Write fewer records, or write them to Parquet, CSV or a database."
            raise TableError(message, None, hint)
        rows += _rows(batch, columns, top + len(rows))

    end = top + len(rows)
    sheet = book.edit(region.sheet)
    is_replace = table.mode == "replace"
    if is_replace and not region.area:
        sheet.clear()
    erase = area._replace(top=top) if is_replace else None
    if not is_replace and max(columns) - min(columns) < len(columns):
        # Below the last record these cells look blank, though some may hold empty text.
        erase = Area(top, min(columns), min(end - 1, area.bottom), max(columns))
    sheet.put(top, columns, rows, erase)
    if region.area:
        _fit_range(book, region, area._replace(bottom=end - 1, right=max(columns)), is_replace)
    else:
        book.tails[region] = named, end


def _existing_tail(table: Table, book: Workbook, region: Region) -> Tail | None:
    """Where records go under a header that stays; None if a header is to be written."""
    area = region.area or Area()
    if region.part and table.mode == "replace":
        return list(zip(region.columns, count(area.left))), area.top + region.header_rows
    if table.mode == "replace" or region.sheet not in book.sheets:
        return None
    if (tail := book.tails.get(region)) and set(table.fields) <= dict(tail[0]).keys():
        return tail
    grid = find_grid(book, region, table)
    return grid and (grid.columns, int(grid.rows.max(initial=grid.header_row)) + 1)


def _fit_range(book: Workbook, region: Region, used: Area, is_replace: bool) -> None:
    """Make a name or a table cover what was written. A range that is spelled out cannot grow."""
    old = region.area or Area()
    if region.part:
        # An Excel table has at least one row below its header.
        book.resize(region, old._replace(bottom=max(used.bottom, old.top + region.header_rows)))
    elif region.defined_name is not None:
        bottom = (
            used.bottom if is_replace and old.bottom < MAX_ROWS else max(used.bottom, old.bottom)
        )
        right = used.right if is_replace else old.right
        book.resize(region, old._replace(bottom=bottom, right=right))
    elif not old.holds(used.bottom, used.right):
        raise TableError(f"the records need {used.reference()}, but the range is {old.reference()}")


def _check_sheet_name(name: str) -> None:
    if not name.strip() or _utf16_length(name) > _MAX_SHEET_NAME:
        raise TableError(f"a sheet's name has 1 to {_MAX_SHEET_NAME} characters, unlike {name!r}")
    if forbidden := _NOT_IN_SHEET_NAME.search(name):
        raise TableError(f"a sheet cannot be named {name!r}, because of the {forbidden[0]!r}")
    if name.casefold() == "history":
        raise TableError(f"a sheet cannot be named {name!r}: Excel keeps that name for itself")


def _rows(batch: Batch, columns: Sequence[int], top: int) -> list[bytes]:
    """The XML of each record's cells, in the order of the sheet's columns."""
    if max(columns) > MAX_COLUMNS:
        raise TableError(f"the fields do not fit: a sheet has {MAX_COLUMNS:,} columns")
    cells = []
    for number, name, column in sorted(zip(columns, batch.names, batch.columns, strict=True)):
        start = f'<c r="{letters(number)}%d"'.encode()
        if isinstance(column, Coded):
            used, indices = used_values(column)
            ends = [_cell_end(value, name) for value in used]
            values: Iterable[Any] = map(ends.__getitem__, indices.tolist())
        elif np.isfinite(column).all():
            cells.append(map((start + b"><v>%a</v></c>").__mod__, enumerate(column.tolist(), top)))
            continue
        else:
            values = [_cell_end(value, name) for value in column.tolist()]
        cells.append(map((start + b"%b").__mod__, enumerate(values, top)))
    return list(map(b"".join, zip(*cells, strict=True)))


def _cell_end(value: str | float | None, field: str) -> bytes:
    """A cell's XML after its reference. Text is an inline string, so it is never a formula."""
    if isinstance(value, str):
        if _utf16_length(value) > _MAX_TEXT:
            raise TableError(
                f"field {field}: the text {value[:20]!r}... is longer than a cell's "
                f"{_MAX_TEXT:,} characters"
            )
        text = _NEEDS_ESCAPE.sub(lambda c: f"_x{ord(c[0]):04X}_", escape(value, quote=False))
        if not value.strip():
            return b' t="inlineStr">%b%b</t></r></is></c>' % (BLANK_TEXT_START, text.encode())
        return b' t="inlineStr"><is><t xml:space="preserve">%b</t></is></c>' % text.encode()
    if value is None or np.isnan(value):
        return b"/>"
    return b"><v>%a</v></c>" % min(max(float(value), -_LARGEST), _LARGEST)


def _utf16_length(text: str) -> int:
    return len(text.encode("utf-16-le", "surrogatepass")) // 2

"""Builds workbooks from XML, since openpyxl can store neither formula results nor exact doubles."""

import io
import zipfile
from functools import cache
from html import escape

import openpyxl
from openpyxl.utils import get_column_letter

MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


class Raw(str):
    """A cell's XML from its attributes on, as in ` t="e"><v>#N/A</v>`."""


def cell_xml(reference, value):
    if value is None:
        return ""
    if isinstance(value, Raw):
        return f'<c r="{reference}"{value}</c>'
    if not isinstance(value, str):
        return f'<c r="{reference}"><v>{value!r}</v></c>'
    text = '<t xml:space="preserve">' + escape(value).replace("_x", "_x005F_x") + "</t>"
    return f'<c r="{reference}" t="inlineStr"><is>{text if value else f"<r>{text}</r>"}</is></c>'


def sheet_xml(rows, tail=""):
    lines = (
        f'<row r="{number}">'
        + "".join(cell_xml(f"{get_column_letter(k)}{number}", v) for k, v in enumerate(row, 1))
        + "</row>"
        for number, row in enumerate(rows, 1)
    )
    return f'<worksheet xmlns="{MAIN}"><sheetData>{"".join(lines)}</sheetData>{tail}</worksheet>'


def parts_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def change_parts(path, changes):
    _write_parts(path, parts_of(path) | changes)


def _write_parts(path, parts):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


def write_workbook(path, sheets, names=()):
    """`sheets` maps names to XML, and `names` defined names to formulas. As after Excel's own
    saving, the workbook asks for no recalculation."""
    parts = _parts_without_cells(tuple(sheets), tuple(dict(names).items()))
    numbered = enumerate(sheets.values(), 1)
    _write_parts(path, parts | {f"xl/worksheets/sheet{n}.xml": xml for n, xml in numbered})


@cache
def _parts_without_cells(sheets, names):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.calculation.calcId, book.calculation.fullCalcOnLoad = 191029, None
    for name in sheets:
        book.create_sheet(name)
    for name, formula in names:
        book.defined_names[name] = openpyxl.workbook.defined_name.DefinedName(
            name, attr_text=formula
        )
    book.save(saved := io.BytesIO())
    return parts_of(saved)

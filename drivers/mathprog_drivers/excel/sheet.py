"""One worksheet's XML: the cells that calamine passes over in silence, and edits to its rows.

Cells are referred to as in B3 and 'My sheet'!$A$1:$C$9. Rows and columns count from 1.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import NamedTuple

from mathprog_io.plugin import TableError

MAX_ROWS = 1_048_576
MAX_COLUMNS = 16_384
MOST_BLANKS_PER_CELL = 30
_FEW_CELLS = 100_000

# Empty or all-space text is written in this form, which tells it from a cell that looks blank.
BLANK_TEXT_START = b'<is><r><t xml:space="preserve">'

_CORNER = r"\$?([A-Z]{1,3})?\$?([1-9]\d{0,6})?"
_RANGE = re.compile(f"{_CORNER}(?::{_CORNER})?", re.IGNORECASE)
_ROW = re.compile(rb"<row\b([^>]*?)(?:/>|>(.*?)</row>)", re.S)
_CELL = re.compile(rb"<c\b([^>]*?)(?:/>|>(.*?)</c>)", re.S)
_ROW_NUMBER = re.compile(rb"""\sr=["'](\d+)""")
_REFERENCE = re.compile(rb"""\sr=["']([A-Za-z]+)(\d+)["']""")
_UNNUMBERED = re.compile(rb"<(?:c|row)\b(?![^>]*\sr=)")
_STYLE = re.compile(rb"""\ss=["'](\d+)["']""")
_SPANS = re.compile(rb"""\sspans=["'][^"']*["']""")
_VALUE = re.compile(rb"<v\b[^>]*?(?:/>|>([^<]*)</v>)")
_TEXT_RESULT = re.compile(rb"""\st=["']str["']""")
_MARKS = {
    "error": re.compile(rb"""t=["']e["']"""),
    "formula": re.compile(rb"<f[\s>/]"),
    "blank text": re.compile(re.escape(BLANK_TEXT_START) + rb"\s*</t></r></is>"),
    "long number": re.compile(rb"<v>-?\d{16}"),
}
_BEYOND_Z = re.compile(rb""" r=["']([A-Za-z]{2,3})\d""")
_MERGED = re.compile(rb"""<mergeCell\s+ref=["']([^"']+)""")
_DIMENSION = re.compile(rb"<dimension\b[^>]*?(?:/>|>\s*</dimension>)")
_TIED_TO_CELLS = re.compile(rb"<(mergeCells|hyperlinks|autoFilter)\b[^>]*?(?:/>|>.*?</\1>)", re.S)


def damaged(detail: object) -> TableError:
    hint = "Save it as an Excel workbook (.xlsx), without a password."
    return TableError(f"this is not an .xlsx workbook, or it is damaged ({detail})", None, hint)


class Area(NamedTuple):
    top: int = 1
    left: int = 1
    bottom: int = MAX_ROWS
    right: int = MAX_COLUMNS

    def holds(self, row: int, column: int) -> bool:
        return self.top <= row <= self.bottom and self.left <= column <= self.right

    def reference(self, anchor: str = "") -> str:
        """As in A1:C9, or with the anchor "$" $A$1:$C$9."""
        corners = (self.top, self.left), (self.bottom, self.right)
        return ":".join(f"{anchor}{letters(column)}{anchor}{row}" for row, column in corners)


def letters(column: int) -> str:
    higher, last = divmod(column - 1, 26)
    return (letters(higher) if higher else "") + chr(ord("A") + last)


def column_number(name: str) -> int:
    return 26 * column_number(name[:-1]) + ord(name[-1].upper()) - ord("A") + 1 if name else 0


def parse_area(text: str) -> Area | None:
    """The area of a cell, a range, or whole columns or rows; None for anything else."""
    match = _RANGE.fullmatch(text)
    if not match:
        return None
    left, top, right, bottom = match.groups()
    if ":" not in text and left and top:
        right, bottom = left, top
    if not (left or top) or (bool(left), bool(top)) != (bool(right), bool(bottom)):
        return None
    rows = sorted((int(top), int(bottom))) if top else (1, MAX_ROWS)
    columns = sorted(map(column_number, (left, right))) if left else (1, MAX_COLUMNS)
    if rows[1] > MAX_ROWS or columns[1] > MAX_COLUMNS:
        return None
    return Area(rows[0], columns[0], rows[1], columns[1])


def split_sheet(reference: str) -> tuple[str, str]:
    """The sheet, unquoted, and what follows its "!"."""
    sheet, _, rest = reference.rpartition("!")
    if len(sheet) > 1 and sheet[0] == sheet[-1] == "'":
        sheet = sheet[1:-1].replace("''", "'")
    return sheet, rest


class Cell(NamedTuple):
    """A cell of a worksheet's XML.

    `value` is the stored value as text, and None if there is none. `style` is its format's number.
    """

    row: int
    column: int
    value: str | None
    style: int


class Sheet:
    def __init__(self, xml: bytes) -> None:
        opening = re.search(rb"<sheetData\s*(/?)>", xml)
        end = xml.rfind(b"</sheetData>")
        if not opening or not (opening[1] or end >= 0):
            raise damaged("a sheet has no cells")
        # The optional dimension would go out of date, and some readers trust it.
        self._head = _DIMENSION.sub(b"", xml[: opening.start()])
        self._rows = bytearray() if opening[1] else bytearray(_numbered(xml[opening.end() : end]))
        self._tail = xml[opening.end() if opening[1] else end + len(b"</sheetData>") :]

    def to_bytes(self, cells: dict[tuple[int, int], bytes] | None = None) -> bytes:
        """The sheet's XML, or what that would be if it had other `filled_cells`."""
        others = (
            b'<row r="%d"><c r="%b%d"%b</row>' % (row, letters(column).encode(), row, xml)
            for (row, column), xml in (cells or {}).items()
        )
        rows = self._rows if cells is None else b"".join(others)
        return b"".join([self._head, b"<sheetData>", rows, b"</sheetData>", self._tail])

    def cells_of(self, kind: str) -> list[Cell]:
        """Those of a kind that `_MARKS` has."""
        return list(self._cells_with(_MARKS[kind], in_tag=kind == "error"))

    def numbers_in(self, styles: Iterable[int], start: bytes) -> Iterable[Cell]:
        """The cells of these styles whose value begins as the pattern `start` does."""
        numbers = b"|".join(b"%d" % style for style in styles)
        formula = rb"(?:<f[^>]*/>|<f[^<]*</f>)?"
        pattern = rb""" s=["'](?:%b)["'][^>]*>\s*%b\s*<v>(?:%b)""" % (numbers, formula, start)
        return self._cells_with(re.compile(pattern)) if numbers else ()

    def is_sparse(self) -> bool:
        """Whether the rectangle from A1 to the farthest cells is nearly all blank."""
        last = _CELL.match(self._rows, max(self._rows.rfind(b"<c "), 0))
        height = _position(last[1])[0] if last else 0
        room = _FEW_CELLS + MOST_BLANKS_PER_CELL * self._rows.count(b"<c ")
        if height * MAX_COLUMNS <= room:
            return False
        names = map(bytes.decode, set(_BEYOND_Z.findall(self._rows)))
        return height * max(map(column_number, names), default=column_number("Z")) > room

    def filled_cells(self) -> dict[tuple[int, int], bytes]:
        """By row and column, each cell's XML after `<c`, without its reference."""
        return {
            _position(cell[1]): b"%b>%b</c>" % (_REFERENCE.sub(b"", cell[1]), cell[2])
            for cell in _CELL.finditer(self._rows)
            if cell[2]
        }

    def merged_areas(self) -> list[Area]:
        return list(filter(None, (parse_area(r.decode()) for r in _MERGED.findall(self._tail))))

    def _cells_with(self, pattern: re.Pattern[bytes], *, in_tag: bool = False) -> Iterator[Cell]:
        for found in pattern.finditer(self._rows):
            cell = _CELL.match(self._rows, self._rows.rfind(b"<c ", 0, found.start()))
            if not cell or (in_tag and found.start() > cell.end(1)):
                continue
            stored = _VALUE.search(cell[2] or b"")
            has_value = stored and (stored[1] or _TEXT_RESULT.search(cell[1]))
            value = (stored[1] or b"").decode() if stored and has_value else None
            style = _STYLE.search(cell[1])
            yield Cell(*_position(cell[1]), value, int(style[1]) if style else 0)

    def clear(self) -> None:
        self._rows.clear()
        self._tail = _TIED_TO_CELLS.sub(b"", self._tail)

    def put(
        self, top: int, columns: Sequence[int], rows: Sequence[bytes], erase: Area | None = None
    ) -> None:
        """Store `rows`, each the XML of its cells in `columns`, from row `top` down. The values in
        `erase` go; any other value in the way is an error, and so is a formula. Formats stay."""
        written = Area(top, min(columns), top + len(rows) - 1, max(columns))
        for merged in self.merged_areas():
            corner = max(merged.top, top), max(merged.left, written.left)
            if written.holds(*corner) and merged.holds(*corner):
                raise TableError(f"the merged cells {merged.reference()} are in the way")

        # The search goes from the end, so that appending does not depend on the sheet's length.
        start = len(self._rows)
        while (earlier := self._rows.rfind(b"<row", 0, start)) >= 0:
            if _row_number(bytes(self._rows[earlier : self._rows.find(b">", earlier)])) < top:
                break
            start = earlier
        lines = dict(zip(count(top), map(b'<row r="%d">%b</row>'.__mod__, enumerate(rows, top))))
        for old in _ROW.finditer(bytes(self._rows[start:])):
            number = _row_number(old[1])
            is_written = number <= written.bottom
            cells = _merge_cells(
                old[2] or b"",
                rows[number - top] if is_written else b"",
                columns if is_written else (),
                erase,
            )
            lines[number] = b"<row%b>%b</row>" % (_SPANS.sub(b"", old[1]), cells)
        self._rows[start:] = b"".join(lines.values())


def _merge_cells(old: bytes, new: bytes, columns: Sequence[int], erase: Area | None) -> bytes:
    cells = {_position(cell[1])[1]: cell[0] for cell in _CELL.finditer(new)}
    for cell in _CELL.finditer(old):
        row, column = _position(cell[1])
        is_erased = erase is not None and erase.holds(row, column)
        if not is_erased and column not in columns:
            cells[column] = cell[0]
            continue
        name, content = f"{letters(column)}{row}", (cell[2] or b"").strip()
        if _MARKS["formula"].search(content):
            raise TableError(f"cell {name} holds a formula, which would be overwritten")
        if content and not is_erased:
            raise TableError(f"cell {name} is in the way: it lies outside the table and is in use")
        if style := _STYLE.search(cell[1]):
            plain = cells.get(column, f'<c r="{name}"/>'.encode())
            cells[column] = b"<c" + style[0] + plain.removeprefix(b"<c")
    return b"".join(cell for _, cell in sorted(cells.items()))


def _row_number(attributes: bytes) -> int:
    number = _ROW_NUMBER.search(attributes)
    return int(number[1]) if number else 0


def _position(attributes: bytes) -> tuple[int, int]:
    """A cell's row and column, or zeros if it does not say."""
    reference = _REFERENCE.search(attributes)
    return (int(reference[2]), column_number(reference[1].decode())) if reference else (0, 0)


def _numbered(rows: bytes) -> bytes:
    """The rows with every position spelled out; the format lets "the next one" go unsaid."""
    is_usual = rows.count(b"<c") + rows.count(b"<row") == rows.count(b' r="')  # quicker to tell
    if is_usual or not _UNNUMBERED.search(rows):
        return rows
    pieces = []
    number = 0
    for row in _ROW.finditer(rows):
        given = _row_number(row[1])
        number = given or number + 1
        pieces.append(b"<row%b%b>" % (b"" if given else b' r="%d"' % number, row[1]))
        column = 0
        for cell in _CELL.finditer(row[2] or b""):
            given = _position(cell[1])[1]
            column = given or column + 1
            reference = b"" if given else f' r="{letters(column)}{number}"'.encode()
            pieces.append(b"<c" + reference + cell[0].removeprefix(b"<c"))
        pieces.append(b"</row>")
    return b"".join(pieces)

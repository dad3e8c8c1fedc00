"""How a CSV file is spelt: its options, encoding, line ends, header, delimiter and quotes.

A field is quoted if it begins and ends with the same quote, apart from spaces around it. Single
quotes count as in glpsol, but only within one line, so that 's-Hertogenbosch is plain text.
"""

import codecs
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property

from mathprog_drivers import files
from mathprog_io.plugin import Table, TableError, decode_text, decompress

RECORD_NUMBER = "RECNO"

_DELIMITER_NAMES = {"comma": ",", "semicolon": ";", "tab": "\t", "\\t": "\t", "space": " "}
_DELIMITER = re.compile(r"[\t ,;:|!#$%&*/<=>?@\\^_`~]")
_DOUBLE = r'"[^"]*+(?:""[^"]*+)*+"'
_SINGLE = r"'[^'\n]*+(?:''[^'\n]*+)*+'"
_WHOLE = re.compile(rf" *({_DOUBLE}|{_SINGLE}) *")
_OTHER_FORMATS = {
    b"PK\x03\x04": "an Excel workbook or a zip archive of several files; the Excel driver reads "
    "workbooks, and a file in an archive is named as in data.zip/costs.csv",
    b"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as CSV or as .xlsx",
    b"PAR1\x15": "a Parquet file; the Parquet driver reads it",
    b"SQLite format 3\0": "a SQLite database; the SQL driver reads it",
}
_FENCE = re.compile(rb"(?m)^ *(```+)[\w ]*\n")
_LONGEST_PREAMBLE = 2000  # bytes
_DELIMITERS = ",;\t|"
_MOST_TITLE_LINES = 50
_MOST_TITLE_CELLS = 2000  # in more than two lines, as any further rows of a wide table are costly
_SEPARATOR_LINE = re.compile(rb'(?i)"?sep=([,;\t|: ])"?[,;\t]*\n')
_QUOTE = re.compile("[\"']")
_BLANK_LINE = re.compile(rb'[ \t,;|"]*\n')


class Settings:
    """One table's CSV options, checked.

    `delimiter`, `decimal` and `encoding` are None unless the model gives them.
    """

    def __init__(self, table: Table) -> None:
        options = table.options
        self.delimiter = _delimiter(options["delimiter"]) if "delimiter" in options else None
        self.decimal = {"point": ".", "comma": ","}.get(options.get("decimal", ""))
        self.encoding = _encoding(options["encoding"]) if "encoding" in options else None
        self.exact = options.get("precision") == "exact"
        self.for_spreadsheet = options.get("style") == "spreadsheet"
        for argument in table.arguments:
            table.unit.warn(
                f"{table.location}: the argument {argument!r} is ignored; "
                "options are written name=value, right after the file name"
            )


def _delimiter(given: str) -> str:
    delimiter = _DELIMITER_NAMES.get(given.strip().lower(), given)
    if not _DELIMITER.fullmatch(delimiter):
        hint = "It can be comma, semicolon, tab, space, or one character such as |."
        raise TableError(f"option delimiter cannot be {given!r}", None, hint)
    return delimiter


def _encoding(given: str) -> str:
    try:
        "".encode(given.strip())
        return codecs.lookup(given.strip()).name
    except (LookupError, ValueError):
        hint = "Usual ones: utf-8, cp1252, utf-16."
        raise TableError(f"there is no encoding named {given!r}", None, hint) from None


class Text:
    """A table's file, decoded, with its `settings` and its `header`.

    `data` is UTF-8 in which every line ends with a line feed. `encoding`, `line_end` and
    `ends_with_line_end` say how it was saved.
    """

    def __init__(self, table: Table) -> None:
        self.table, self.settings, name = table, Settings(table), table.location
        try:
            data = decompress(files.file_content(table))
        except FileNotFoundError:
            raise TableError(f"cannot read {name}: no such file", None, _where_hint(name)) from None
        except ValueError as error:
            raise TableError(f"cannot read {name}: {error}") from None
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise TableError(f"{name} is not a CSV file but {kind}")
        data, self.encoding = _as_utf8(table, data, self.settings.encoding)
        self.ends_with_line_end = data.endswith((b"\n", b"\r"))
        data = data.rstrip(b"\x1a")  # DOS's end-of-file mark
        if (place := data.find(b"\0")) >= 0:
            line = data.count(b"\n", 0, place) + 1
            message = f"{name}, line {line}: a NUL character; this is not text, or it is damaged"
            raise TableError(message)
        data, self.line_end = _with_line_feeds(data) if b"\r" in data else (data, "\n")
        data = data if data.endswith(b"\n") else data + b"\n"
        self.data = _within_fence(table, data)
        if self.data is not data and table.mode:
            raise TableError(f"cannot append to {name}: its table stands in a Markdown fence")
        self.header = _find_header(table, self.data, self.settings.delimiter)


def _where_hint(name: str) -> str:
    import difflib

    folder, base = os.path.split(name)
    neighbours = os.listdir(folder or ".") if os.path.isdir(folder or ".") else []
    by_folded = {neighbour.casefold(): neighbour for neighbour in neighbours}
    if close := difflib.get_close_matches(base.casefold(), by_folded, n=1, cutoff=0.8):
        return f"Did you mean {os.path.join(folder, by_folded[close[0]])}?"
    return "" if os.path.isabs(name) or "://" in name else f"The current folder is {os.getcwd()}."


def _as_utf8(table: Table, data: bytes, given: str | None) -> tuple[bytes, str]:
    guessed: list[tuple[int, str]] = []

    def refusal(line: int, problem: str) -> TableError:
        hint = (
            f"Save it as UTF-8, or name its encoding: {table.how_to_set('encoding=cp1250')}, say."
        )
        return TableError(f"{table.location}, line {line}: this is {problem} text", None, hint)

    def from_windows(number: int, line: bytes) -> str:
        text = line.decode("cp1252", "replace")
        has_some_utf_8 = not line.decode(errors="ignore").isascii()  # beside a stray byte
        if "\ufffd" in text or has_some_utf_8:
            raise refusal(number, "neither UTF-8 nor Windows-1252")
        if not guessed:
            guessed.append((number, text.strip()[:60]))
        return text

    try:
        decoded = decode_text(data, given, from_windows)
    except UnicodeDecodeError as error:
        encoding = given if given and error.encoding == "charmap" else error.encoding
        line = error.object[: error.start].decode(encoding, "replace").count("\n") + 1
        raise refusal(line, f"not {encoding}") from None
    for number, example in guessed:
        table.unit.warn(
            f"{table.location}, line {number} is not UTF-8, and is read as Windows-1252: "
            f"{example!r}. If that is right, {table.how_to_set('encoding=cp1252')}; "
            "if not, name the encoding."
        )
    return decoded


def _within_fence(table: Table, data: bytes) -> bytes:
    """The table that a Markdown fence holds, as when it is pasted from a chat. Lines keep their
    numbers."""
    opening = _FENCE.search(data, 0, _LONGEST_PREAMBLE)
    if not opening or data.count(b'"', 0, opening.start()) % 2:
        return data
    closing = re.compile(rb"\n *%b *\n" % opening[1]).search(data, opening.end() - 1)
    end = closing.start() + 1 if closing else len(data)
    if data[: opening.start()].strip() or (closing and data[closing.end() :].strip()):
        table.unit.warn(f"{table.location}: only what its first Markdown fence holds is read.")
    return b"\n" * data.count(b"\n", 0, opening.end()) + data[opening.end() : end]


def _with_line_feeds(data: bytes) -> tuple[bytes, str]:
    line_end = "\r\n" if b"\r\n" in data else "\n"
    if b"\n" not in data:
        return data.replace(b"\r", b"\n"), "\r"
    data = data.replace(b"\r\n", b"\n")
    if b"\r" in data:
        # A CR on its own is text within quotes, and ends a line outside them.
        data = re.sub(rb'((?<![^,;\t|\r\n"])"[^"]*")|\r\n?', lambda m: m[1] or b"\n", data)
    return data, line_end


@dataclass(frozen=True, eq=False)
class Header:
    """The line of a file that names its columns.

    `cells` are the names as written. `start` and `end` are offsets in the file's text.
    """

    cells: list[str]
    delimiter: str
    start: int
    end: int

    @cached_property
    def names(self) -> list[str]:
        if not _QUOTE.search("".join(self.cells)):
            return self.cells
        return [cell if (name := unquoted(cell)) is None else name for cell in self.cells]

    @cached_property
    def filled(self) -> int:
        return sum(map(bool, map(str.strip, self.names)))

    @cached_property
    def width(self) -> int:
        """The number of columns as far as the last one that has a name."""
        return next((n for n in range(len(self.names), 0, -1) if self.names[n - 1].strip()), 0)

    @property
    def headings(self) -> list[str]:
        """The names as far as the last one, with `(column 1)` for one that is blank."""
        names = enumerate(self.names[: self.width], 1)
        return [name if name.strip() else files.unnamed_column(number) for number, name in names]


def _find_header(table: Table, data: bytes, delimiter: str | None) -> Header:
    """The first line that names every field, or else the likeliest, for the message about it."""
    start = 0
    if separator := _SEPARATOR_LINE.match(data):
        delimiter, start = delimiter or separator[1].decode(), separator.end()
    wanted = set(table.fields) - {RECORD_NUMBER}

    @cache
    def score(header: Header) -> tuple[int, int]:
        found = len(wanted & files.fields_named(table, header.headings))
        # As for glpsol, commas decide wherever they give the fields.
        return found, (1 << 30 if wanted and header.delimiter == "," and found else header.filled)

    def best_reading(offset: int) -> Header:
        first = _record(data, offset, delimiter or ",")
        if delimiter or (wanted and is_complete(first)):
            return first
        top, *rest = (_record(data, offset, other) for other in _DELIMITERS[1:])
        others = [top, *(other for other in rest if other.cells != top.cells)]
        # Other things being equal, a comma is likelier than these to be part of a heading.
        return max([*others, first] if first.filled > 1 else [first, *others], key=score)

    def is_complete(header: Header) -> bool:
        return score(header)[0] == len(wanted)

    above: list[Header] = []
    comments: list[int] = []
    lines = _line_starts(data, start)
    for offset in lines:
        if data.startswith(b"#", offset):
            comments.append(offset)
            continue
        header = best_reading(offset)
        if (height := files.header_rows(table)) > 1:
            return _stacked(data, header, height)
        if is_complete(header):
            # A title may happen to be the one field's name.
            if header.width == 1 and (following := next(lines, None)) is not None:
                below = best_reading(following)
                if below.filled > 1 and is_complete(below):
                    header = below
            _warn_of_skipped_rows(table, data, above, header)
            return header
        above.append(header)
        is_wide = len(above) > 2 and sum(line.filled for line in above[:-1]) > _MOST_TITLE_CELLS
        if len(above) > _MOST_TITLE_LINES or is_wide:
            break
    for offset in reversed(comments):  # "# a,b" is how NumPy writes a header
        header = best_reading(offset + (2 if data.startswith(b"# ", offset) else 1))
        if is_complete(header) and (not above or offset < above[0].start):
            return header
    if not above:
        raise TableError(f"{table.location} is empty: it has no header line")
    # Never the last line: that would make a table with rows look like one without.
    return max(above[:-1] or above, key=lambda header: (score(header)[0], header.width))


def _stacked(data: bytes, top: Header, height: int) -> Header:
    rows = [top]
    while len(rows) < height and rows[-1].end < len(data):
        rows.append(_record(data, rows[-1].end, top.delimiter))
    names = files.stacked_names([row.names for row in rows])
    return Header(list(map(quoted, names)), top.delimiter, top.start, rows[-1].end)


def _line_starts(data: bytes, start: int) -> Iterator[int]:
    """Of the lines that are not blank."""
    while start < len(data):
        if not _BLANK_LINE.match(data, start):
            yield start
        start = data.index(b"\n", start) + 1


def _record(data: bytes, start: int, delimiter: str) -> Header:
    end = data.index(b"\n", start)
    line = data[start:end].decode()
    if '"' not in line and "'" not in line:
        return Header(line.split(delimiter), delimiter, start, end + 1)
    cells = []
    for match in _next_field(delimiter).finditer(data, start):
        cells.append(match[1].decode())
        end = match.end()
        if match[2] == b"\n":
            break
    return Header(cells, delimiter, start, end)


def _warn_of_skipped_rows(table: Table, data: bytes, above: list[Header], header: Header) -> None:
    if any(line.filled >= header.filled for line in above):
        line = data.count(b"\n", 0, header.start) + 1
        table.unit.warn(
            f"{table.location}: line {line} is taken as the header, and the lines above it are "
            "skipped. Begin those with # if they are titles."
        )


@cache
def quoted_fields(delimiter: str) -> re.Pattern[bytes]:
    """Finds each quoted field, or else as group 1 an opening quote that nothing closes."""
    boundary, spaces = re.escape(delimiter) + r"\n", "" if delimiter == " " else " *+"
    quoted = rf"{spaces}(?:{_DOUBLE}|{_SINGLE}){spaces}(?=[{boundary}])"
    return re.compile(rf'(?<![^{boundary}])(?:{quoted}|("))'.encode())


@cache
def _next_field(delimiter: str) -> re.Pattern[bytes]:
    """Matches a field as written, and then what ends it."""
    boundary = re.escape(delimiter) + r"\n"
    return re.compile(rf"( *(?:{_DOUBLE}|{_SINGLE}) *?|[^{boundary}]*)([{boundary}])".encode())


def unquoted(field: str) -> str | None:
    """The text within a field's quotes, or None if it has none."""
    if match := _WHOLE.fullmatch(field):
        quote = match[1][0]
        return match[1][1:-1].replace(quote * 2, quote)
    return None


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'

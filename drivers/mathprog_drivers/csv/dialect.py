"""How a CSV file is spelt: the options that say so, its encoding and line ends, and its quotes.

A field is quoted if it begins and ends with the same quote, apart from spaces around it. Single
quotes count as in glpsol, but only within one line, so that 's-Hertogenbosch is plain text.
"""

import codecs
import os
import re
from functools import cache

from mathprog_drivers.files import file_content
from mathprog_io.plugin import Table, TableError, decode_text, decompress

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
    """A file's decoded contents.

    `data` is UTF-8 in which every line ends with a line feed. `encoding`, `line_end` and
    `ends_with_line_end` say how it was saved.
    """

    def __init__(self, table: Table, encoding: str | None) -> None:
        name = table.location
        try:
            data = decompress(file_content(table))
        except FileNotFoundError:
            raise TableError(f"cannot read {name}: no such file", None, _where_hint(name)) from None
        except ValueError as error:
            raise TableError(f"cannot read {name}: {error}") from None
        for mark, kind in _OTHER_FORMATS.items():
            if data.startswith(mark):
                raise TableError(f"{name} is not a CSV file but {kind}")
        data, self.encoding = _as_utf8(table, data, encoding)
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


@cache
def quoted_fields(delimiter: str) -> re.Pattern[bytes]:
    """Finds each quoted field, or else as group 1 an opening quote that nothing closes."""
    boundary, spaces = re.escape(delimiter) + r"\n", "" if delimiter == " " else " *+"
    quoted = rf"{spaces}(?:{_DOUBLE}|{_SINGLE}){spaces}(?=[{boundary}])"
    return re.compile(rf'(?<![^{boundary}])(?:{quoted}|("))'.encode())


@cache
def next_field(delimiter: str) -> re.Pattern[bytes]:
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

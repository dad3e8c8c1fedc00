"""Writes a CSV file, or adds to one in that file's own dialect."""

import codecs
import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from itertools import chain
from typing import NamedTuple

from mathprog_drivers.csv.decoding import load
from mathprog_drivers.csv.formatting import Format
from mathprog_drivers.csv.header import find_header
from mathprog_drivers.csv.reading import notation_of
from mathprog_drivers.csv.settings import Settings
from mathprog_io.plugin import Batch, Table, TableError, retry_if_held


class _Layout(NamedTuple):
    """How the rows are to stand in the file.

    `opening` goes before the rows, and `order` picks each column from a batch.
    """

    format: Format
    opening: str
    order: list[int]
    encoding: str
    compressed: bool


def write_batches(table: Table, settings: Settings, batches: Iterable[Batch]) -> None:
    existing = table.unit.current(table.location) if table.mode == "append" else None
    appending = existing is not None and existing.is_file() and existing.stat().st_size > 0
    layout = _appended_layout(table, settings) if appending else _new_layout(table, settings)
    staged = table.unit.stage(table.location)
    if existing and appending and existing != staged:
        import shutil

        retry_if_held(lambda: shutil.copyfile(existing, staged))
    rows = (layout.format.rows([batch.columns[at] for at in layout.order]) for batch in batches)
    blocks = _encoded(
        table, chain([layout.opening.encode()], chain.from_iterable(rows)), layout.encoding
    )
    with ExitStack() as stack:
        stream = stack.enter_context(open(staged, "ab" if appending else "wb"))
        if layout.compressed:
            import gzip

            stack.enter_context(gzip.GzipFile("", "wb", 6, stream, mtime=0)).writelines(blocks)
        else:
            stream.writelines(blocks)


def _new_layout(table: Table, settings: Settings) -> _Layout:
    form = Format(
        settings.delimiter or (";" if settings.decimal == "," else ","),
        settings.decimal or ".",
        "\r\n" if settings.for_spreadsheet else "\n",
        settings.exact,
        settings.for_spreadsheet,
    )
    encoding = settings.encoding or "utf-8"
    mark = "\ufeff" if settings.for_spreadsheet and encoding == "utf-8" else ""
    compressed = os.path.splitext(table.location)[1].lower() == ".gz"
    order = list(range(len(table.fields)))
    return _Layout(form, mark + form.header(table.fields), order, encoding, compressed)


def _appended_layout(table: Table, settings: Settings) -> _Layout:
    text = load(table, settings.encoding)
    header = find_header(table, text.data, settings.delimiter)
    names = header.names
    if names == list(table.fields):
        order = list(range(len(names)))
    else:
        field_at = {column: field for field, column in table.match(names).items()}
        if not len(field_at) == len(names) == len(table.fields):
            raise TableError(
                f"cannot append to {table.location}: its fields are {', '.join(names)}, "
                f"not {', '.join(table.fields)}"
            )
        order = [table.fields.index(field_at[column]) for column in range(len(names))]
    decimal = notation_of(table, settings, text.data, header, order).plain_mark or "."
    form = Format(
        header.delimiter, decimal, text.line_end, settings.exact, settings.for_spreadsheet
    )
    opening = "" if text.ends_with_line_end else text.line_end
    return _Layout(form, opening, order, text.encoding, text.compressed)


def _encoded(table: Table, blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    if encoding == "utf-8":
        yield from blocks
        return
    encoder = codecs.getincrementalencoder(encoding)()
    for text in map(bytes.decode, blocks):
        try:
            yield encoder.encode(text)
        except UnicodeEncodeError as error:
            row = text[text.rfind("\n", 0, error.start) + 1 :].partition("\n")[0].strip()
            raise TableError(
                f"cannot write {table.location}: {encoding} has no {text[error.start]!r}, "
                f"in the row {row[:80]!r}",
                None,
                f"For a new file, {table.how_to_set('encoding=utf-8')}. Save an old one as UTF-8.",
            ) from None

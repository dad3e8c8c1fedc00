"""Reads and writes JSON with Python's parser. Arrow's takes no array of records, refuses a column
of numbers and text, and rounds long integers."""

import json
import re
import sys
from collections.abc import Iterable
from functools import partial
from itertools import chain, repeat
from typing import Any

import numpy as np

from mathprog_drivers import files
from mathprog_io.plugin import Batch, Coded, Table, TableError, Unreadable, decode_text, decompress

# No string holds a line end, so this is never within one.
_BETWEEN_RECORDS = re.compile(r"}(?=[ \t]*[\r\n]\s*{)")
_LINES_SUFFIX = re.compile(r"(?i)\.(?:jsonl|ndjson)(?:\.\w+)?(?:\Z|\?)")
_SHAPE = (
    'A table is [{"k": "a", "v": 1}, ...], or such records on lines: orient="records" in pandas.'
)
_NESTED: dict[type, Any] = {
    dict: Unreadable("{...}", "is an object, not a single value", _SHAPE),
    list: Unreadable("[...]", "is an array, not a single value", _SHAPE),
}

probe_table = files.check_statement


def read_table(table: Table) -> Batch:
    files.check_statement(table)
    records = _records(_text(table), table)
    names = _names(records)
    read = {names[place] for place in table.match(names).values()}
    # An unread column keeps its name in the batch, for the message about a missing field.
    columns = [_column(records, n) if n in read else np.empty(len(records)) for n in names]
    for name in read:
        twins = (n for n in names if n not in read and n.strip().lower() == name.strip().lower())
        for twin in twins:
            places = (k for k, r in enumerate(records, 1) if twin in r and name not in r)
            if place := next(places, 0):
                raise TableError(f"record {place} has the key {twin!r}, where others have {name!r}")
    locate = partial(files.numbered_place, "record", range(1, len(records) + 1))
    return Batch(names or [""], columns or [np.empty(len(records))], locate)


def read_columns(table: Table) -> dict[str, type]:
    """A table without records has no names of its own, and so whatever columns are expected."""
    return dict.fromkeys(_names(_records(_text(table), table)) or table.fields, object)


def write_table(table: Table, batches: Iterable[Batch]) -> None:
    files.check_statement(table)
    is_there = table.mode == "append" and table.unit.current(table.location).exists()
    old = _text(table).strip() if is_there else ""
    names = _names(_records(old, table)) if old else []
    spelt = {field: names[place] for field, place in table.match(names).items()}
    keys = _encoded([spelt.get(field, field) for field in table.fields])
    template = "{" + ", ".join(key.replace("%", "%%") + ": %s" for key in keys) + "}"
    is_array = old.startswith("[") if old else not _LINES_SUFFIX.search(table.location)
    lines = list(filter(None, [old[1:-1].strip() if is_array else old]))
    for batch in batches:
        lines += map(template.__mod__, zip(*map(_cells, batch.columns), strict=True))
    text = "[\n" + ",\n".join(lines) + "\n]\n" if is_array else "\n".join([*lines, ""])
    with files.staged_stream(table) as stream:
        stream.write(text.encode())


def _text(table: Table) -> str:
    try:
        content, encoding = decode_text(decompress(files.file_content(table)))
    except ValueError as error:
        raise TableError(str(error)) from None
    if encoding == "cp1252":
        table.unit.warn(f"{table.location} is not UTF-8, and was read as Windows-1252")
    return content.decode()


def _records(text: str, table: Table) -> list[dict[str, Any]]:
    if not (text.strip() or _LINES_SUFFIX.search(table.location)):
        raise TableError("the file is empty", None, _SHAPE)
    is_array = text.lstrip().startswith("[")
    whole = f"\n{text}" if is_array else f"[\n{_BETWEEN_RECORDS.sub('},', text)}]"
    try:
        records: list[Any] = json.loads(whole)
    except json.JSONDecodeError as error:
        found = repr(whole[error.pos : error.pos + 20]) if whole[error.pos + 1 :] else "its end"
        problem = f"line {error.lineno - 1}, column {error.colno}: this is not JSON at {found}"
        raise TableError(f"{problem} ({error.msg.removesuffix(' at')})", None, _SHAPE) from None
    except RecursionError:
        raise TableError("its values are nested too deeply") from None
    if not all(is_record := list(map(dict.__instancecheck__, records))):
        raise TableError(f"record {is_record.index(False) + 1} is not an object", None, _SHAPE)
    # Of a repeated key the parser keeps the last. Where colons are left over, it is asked for all.
    sizes = list(map(len, records))
    if text.count(":") > sum(sizes) and json.loads(whole, object_pairs_hook=len) != sizes:
        for place, pairs in enumerate(json.loads(whole, object_pairs_hook=list)):
            if len(pairs) > sizes[place]:
                key = max(keys := [key for key, _ in pairs], key=keys.count)
                raise TableError(f"record {place + 1} has the key {key!r} more than once")
    return records


def _names(records: list[dict[str, Any]]) -> list[str]:
    return list(dict.fromkeys(chain.from_iterable(records)))


def _column(records: list[dict[str, Any]], name: str) -> list[Any]:
    values = list(map(dict.get, records, repeat(name)))
    return list(map(_NESTED.get, map(type, values), values))


def _cells(column: Any) -> list[str]:
    """Each value as JSON: a whole number with all its digits and no point, and no value as null."""
    if isinstance(column, Coded):
        values, indices = files.used_values(column)
        cells = np.array(values, object)
        is_text = np.fromiter(map(str.__instancecheck__, values), bool)
        cells[is_text] = _encoded(cells[is_text])
        cells[~is_text] = _cells(cells[~is_text].astype(float))
        return list(cells[indices])
    numbers = column.clip(-sys.float_info.max, sys.float_info.max)  # JSON has no Infinity
    cells, is_whole = numbers.astype(object), (numbers == numbers.round()) & (abs(numbers) < 1e21)
    cells[is_whole], cells[np.isnan(numbers)] = list(map(int, cells[is_whole])), None
    return _encoded(cells)


def _encoded(values: Iterable[Any]) -> list[str]:
    text = json.dumps(list(values), ensure_ascii=False, separators=("\n", ":"))[1:-1]
    return text.split("\n") if text else []

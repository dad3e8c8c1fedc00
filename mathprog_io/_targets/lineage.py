"""The tables that say what each stored run has read, and that hold the contents of its inputs.

An input has one row however many runs read it. Those that a run is the first to read get ids in a
row, so a run's list of inputs is a few ranges. The ids begin with a random word, since not every
target has a lock under which to count.
"""

import base64
import hashlib
import os
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from itertools import groupby
from typing import NamedTuple

from mathprog_core.errors import TableError
from mathprog_io._targets.catalogue import check_version
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import LINEAGE_TABLES
from mathprog_io._version import __version__

LINEAGE, READS, INPUTS, CONTENTS = LINEAGE_TABLES
LINEAGE_VERSION = 1
SUBSCRIPT = "subscript"
FIELDS: dict[str, dict[str, type]] = {
    LINEAGE: {
        **dict.fromkeys(("run_id", "version", "solver"), str),
        **{"gap": float, "matrix_hash": str, "format_version": float},
    },
    READS: dict.fromkeys(("run_id", "first_id", "last_id"), str),
    INPUTS: {
        **dict.fromkeys(("input_id", "kind", "name", "source", "statement"), str),
        **{"row_count": float, "setting": str, "hash": str},
    },
    CONTENTS: {"hash": str, "part": float, "content": str},
}

_LONGEST_PART = 8000  # characters, unless the column takes fewer
_PART_MARK = "z"  # a letter first, so that nothing takes a part for a number or a formula


class Input(NamedTuple):
    """One thing that a run has read. `hash` is of its content, which is kept only to be stored.

    `kind` is text, option or fact, or for a set or parameter the way in which its data came: data,
    table, override (whole) or amendment (single members). `setting` shows a small one to people.
    """

    kind: str
    name: str
    source: str | None
    statement: str | None
    row_count: float | None
    setting: str | None
    hash: str
    content: bytes | None = None


class Lineage(NamedTuple):
    """A run's row of `mathprog_lineage`, and its inputs."""

    fields: Row
    inputs: Sequence[Input]


def content_hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def check_readable(tables: Tables, name: str) -> None:
    """Raise `TableError` if this table may not be read, or is in a later format."""
    field = "format_version" if name == LINEAGE else next(iter(FIELDS[name]))
    rows = tables.read_rows(name, {field: FIELDS[name][field]})
    check_version(tables, name, rows if name == LINEAGE else (), LINEAGE_VERSION)


def append_lineage(tables: Tables, runs: Mapping[str, Lineage]) -> None:
    """By run id. What a table refers to is written before it, in case of a kill in a folder."""
    append_contents(tables, [each for run in runs.values() for each in run.inputs])
    ids = {each[:-1]: input_id for input_id, each in _stored_inputs(tables).items()}
    word, new, reads = os.urandom(6).hex(), list[Row](), []
    for run_id, run in runs.items():
        for each in run.inputs:
            if each[:-1] not in ids:
                ids[each[:-1]] = _input_id(word, len(new))
                new.append({"input_id": ids[each[:-1]], **each._asdict()})
        listed = sorted(_split_id(ids[each[:-1]]) for each in run.inputs)
        for _, group in groupby(enumerate(listed), lambda pair: (pair[1][0], pair[1][1] - pair[0])):
            stretch = [_input_id(*parts) for _, parts in group]
            reads.append({"run_id": run_id, "first_id": stretch[0], "last_id": stretch[-1]})
    blank = dict.fromkeys(FIELDS[LINEAGE]) | {
        "version": __version__,
        "format_version": LINEAGE_VERSION,
    }
    _append(tables, INPUTS, new)
    _append(tables, READS, reads)
    _append(tables, LINEAGE, [{**blank, **run.fields, "run_id": key} for key, run in runs.items()])


def append_contents(tables: Tables, inputs: Iterable[Input]) -> None:
    """Store those that are kept and are not there yet, in parts that any cell can hold."""
    contents = {each.hash: each.content for each in inputs if each.content is not None}
    if not contents:
        return
    for row in tables.read_rows(CONTENTS, {"hash": str}):
        contents.pop(row["hash"], None)
    longest = tables.cut(CONTENTS, "content", _PART_MARK * _LONGEST_PART) or ""
    size, rows = len(longest) - len(_PART_MARK), []
    for key, content in contents.items():
        is_large = len(content) > 1 << 20  # then time counts for more than the last few bytes
        text = base64.b64encode(zlib.compress(content, 1 if is_large else 6)).decode()
        rows += [
            {"hash": key, "part": part, "content": _PART_MARK + text[start : start + size]}
            for part, start in enumerate(range(0, len(text), size), 1)
        ]
    _append(tables, CONTENTS, rows)


def stored_lineage(
    tables: Tables, run_ids: Collection[str], *, with_subscripts: bool = False
) -> dict[str, Lineage]:
    """Of those of these runs that have one. Rows on subscripts are for reports, and not inputs."""
    rows = [row for row in tables.read_rows(LINEAGE, FIELDS[LINEAGE]) if row["run_id"] in run_ids]
    check_version(tables, LINEAGE, rows, LINEAGE_VERSION)
    inputs = _stored_inputs(tables) if rows else {}
    found: dict[str, list[Input]] = {row["run_id"]: [] for row in rows}
    try:
        for row in tables.read_rows(READS, FIELDS[READS]) if rows else ():
            if row["run_id"] in found:
                (word, first), (_, last) = _split_id(row["first_id"]), _split_id(row["last_id"])
                found[row["run_id"]] += (inputs[_input_id(word, k)] for k in range(first, last + 1))
        is_whole = all(found.values())  # every run has a model's text
    except (KeyError, ValueError, AttributeError):
        is_whole = False
    if not is_whole:
        raise TableError(f"{tables.target.place} has lost rows of {READS} or {INPUTS}")
    if not with_subscripts:
        found = {key: [x for x in each if x.kind != SUBSCRIPT] for key, each in found.items()}
    return {row["run_id"]: Lineage(row, found[row["run_id"]]) for row in rows}


def stored_contents(tables: Tables, inputs: Iterable[Input]) -> dict[str, bytes]:
    """By hash, for those of these inputs whose content is stored."""
    names = {each.hash: each.name for each in inputs}
    parts: dict[str, dict[float, str]] = {}
    for row in tables.read_rows(CONTENTS, FIELDS[CONTENTS]) if names else ():
        if row["hash"] in names:
            parts.setdefault(row["hash"], {})[row["part"] or 0] = row["content"] or ""
    contents = {}
    for key, some in parts.items():
        text = "".join(some[part].removeprefix(_PART_MARK) for part in sorted(some))
        try:
            contents[key] = zlib.decompress(base64.b64decode(text))
        except (ValueError, zlib.error):
            contents[key] = b""
        if content_hash(contents[key]) != key:
            hint = f"Delete the rows with the hash {key}, and a run will store them anew."
            raise TableError(f"{tables.place(CONTENTS)}: {names[key]} is damaged", None, hint)
    return contents


def _stored_inputs(tables: Tables) -> dict[str, Input]:
    return {
        row["input_id"]: Input(*(row[field] for field in Input._fields[:-1]))
        for row in tables.read_rows(INPUTS, FIELDS[INPUTS])
        if row["input_id"]
    }


def _input_id(word: str, number: int) -> str:
    return f"{word}-{number:06}"


def _split_id(input_id: str) -> tuple[str, int]:
    word, _, number = input_id.partition("-")
    return word, int(number)


def _append(tables: Tables, name: str, rows: Sequence[Row]) -> None:
    if rows:
        tables.write_rows(name, FIELDS[name], rows, "append")

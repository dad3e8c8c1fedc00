"""Lists all that a run has read, each with its content in a form that is hashed and stored.

The content of a set or parameter is a line of JSON, and after it each column's little-endian
array: doubles, or else 32-bit places in that column's list of `symbols`. All else is UTF-8 text.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from mathprog_core.data.given import Given, GivenParameter, GivenSet, ModelData
from mathprog_core.data.records import origin_name
from mathprog_core.evaluation.instance import History, Instance
from mathprog_core.matrix.problem import Problem
from mathprog_core.redaction import redact, redact_connection
from mathprog_core.source import Source
from mathprog_core.store.arrays import Array, objects
from mathprog_core.store.index import first_rows
from mathprog_core.store.symbols import Symbols, member_name, quoted_text
from mathprog_core.syntax.statements import CheckedModel, TableIn, Variable
from mathprog_core.tables.contract import Coded
from mathprog_core.tables.places import Places
from mathprog_core.tables.recorder import Recorder
from mathprog_io._model.objects import split_names, with_constants_open
from mathprog_io._model.redacted_model import SECRET_WORD, STARS, RedactedModel, without_connections
from mathprog_io._model.sources import parse_sources
from mathprog_io._request.request import Request
from mathprog_io._targets.lineage import Input, content_hash

DATA_KINDS = ("data", "table", "override", "amendment", "fix", "drop")

_SOLVING_OPTIONS = ("seed", "time_limit", "mip_gap", "require_gap", "relax")
_OWN_OPTION = "solver_options."  # before the name of a solver's own
_LONGEST_CELL = 480  # bytes, as Firebird's text columns hold 500
_MOST_MEMBERS_SHOWN = 50


class InputLister:
    """Makes the `Input`s of a model's runs. Data that several runs share is gone through once."""

    def __init__(self, model: CheckedModel, request: Request) -> None:
        self._model, self._request = model, request
        self._statements = {t.span.position: t for t in model.statements if isinstance(t, TableIn)}
        self._known: dict[object, tuple[Given, Input]] = {}  # by identity, which the value keeps

    @cached_property
    def _redacted(self) -> RedactedModel:
        return RedactedModel(self._model, is_stored=True)

    @cached_property
    def common(self) -> list[Input]:
        """The model's texts and the options. A secret option keeps only its name."""
        request, found = self._request, []
        for number, source in enumerate(self._redacted.sources):
            name = f"tables file {number}" if number else "model"
            content = source.text.encode(errors="surrogatepass")
            found.append(self._input("text", name, content, os.path.basename(source.name)))
        options = {name: getattr(request, name) for name in _SOLVING_OPTIONS}
        options["save_only"] = sorted(set(split_names(request.save_only))) or None
        options["read_solution"] = request.read_solution and os.fspath(request.read_solution)
        for name, value in request.solving().own_options.items():
            value = redact_connection(value) if isinstance(value, str) else value
            options[_OWN_OPTION + name] = STARS if re.search(SECRET_WORD, name) else value
        return [*found, *self._values("option", options)]

    def facts(self, history: History) -> Iterator[Input]:
        """What the model has learnt of its run's time and id."""
        used = self._model.run_facts(["run_id", "run_started"])
        facts: dict[str, Any] = {each.name: history.facts[each.name] for each in used}
        return self._values("fact", facts | {"gmtime": history.clock or None})

    def data(self, data: ModelData, reads: Mapping[int, Mapping[str, Given]]) -> list[Input]:
        """The sets and parameters, with those that tables gave, and any chosen objective."""
        found = [
            self._object("override" if name in data.overridden else "data", name, given, data)
            for name, given in data.given.items()
        ]
        for position, read in reads.items():
            statement = self._statements[position].name
            found += (self._object("table", *pair, data, statement) for pair in read.items())
        found += self._values("option", {"objective": data.objective})
        for name, hold in data.holds.items():
            is_variable = isinstance(self._model.declarations[name], Variable)
            found.append(self._object("fix" if is_variable else "drop", name, hold, data))
        return found + [self._object("amendment", *pair, data) for pair in data.amendments.items()]

    def _object(
        self, kind: str, name: str, given: Given, data: ModelData, statement: str | None = None
    ) -> Input:
        if (key := (kind, name, id(given))) not in self._known:
            safe = self._redacted.without_secrets(name, given, data.symbols)
            source = origin_name(given.origin) if kind in ("data", "table") else None
            made = self._input(kind, name, content_of(safe, portable(safe, data.symbols)), source)
            count, setting = len(columns_of(safe)[-1]), None
            if isinstance(safe, GivenParameter) and not (source and safe.subscripts):
                setting = _cell(_setting(name, safe, data.symbols))
            made = made._replace(statement=statement, row_count=count, setting=setting)
            self._known[key] = given, made
        return self._known[key][1]

    def _values(self, kind: str, values: Mapping[str, Any]) -> Iterator[Input]:
        for name, value in values.items():
            if value is not None and (name, value) != ("relax", False):
                text = json.dumps(value, default=lambda each: getattr(each, "item", each.__str__)())
                setting = _cell(f"{name} = {text}")
                yield self._input(kind, name, text.encode())._replace(setting=setting)

    def _input(self, kind: str, name: str, content: bytes, source: str | None = None) -> Input:
        kept = content if self._request.save_inputs else None
        place = source and _cell(redact(source))
        return Input(kind, name, place, None, None, None, content_hash(content), kept)


def restored(
    inputs: Sequence[Input], contents: Mapping[str, bytes]
) -> tuple[Instance, Request, Recorder]:
    """A run's generated instance, its request, and the stand-in for its tables."""
    data, texts, values = ModelData(), list[Source](), dict[str, Any]()
    read: dict[str, Given] = {}
    groups: dict[str, Any] = {"table": read, "amendment": data.amendments}
    groups |= dict.fromkeys(("fix", "drop"), data.holds)
    for each in sorted(inputs, key=lambda each: (len(each.name), each.name)):  # the model first
        content = contents[each.hash]
        if each.kind == "text":
            texts.append(Source(each.source or "", content.decode(errors="surrogatepass")))
        elif each.kind in DATA_KINDS:
            given = given_of(content, data.symbols, f"the stored {each.name}")
            groups.get(each.kind, data.given)[each.name] = given
        else:
            values[each.name] = json.loads(content)
    model = with_constants_open(parse_sources(texts), [*data.given, *data.amendments])
    model = without_connections(model, RedactedModel(model).connected)
    data.objective = values.get("objective")
    data.overriding = model.declarations.keys() - read.keys()
    # A replay has no secrets, and must not have the solver write a file.
    own = {
        name.removeprefix(_OWN_OPTION): value
        for name, value in values.items()
        if name.startswith(_OWN_OPTION) and value != STARS and "file" not in name.lower()
    }
    request = Request(solver_options=own, **{n: values.get(n) for n in _SOLVING_OPTIONS})  # type: ignore[arg-type]
    reads: dict[int, Mapping[str, Given]] = {each.span.position: read for each in model.statements}
    instance = Instance(model, data, seed=request.seed)
    instance.replay(History(reads, values.get("gmtime", []), [], {}, values))
    return instance, request, Recorder(recorded=reads)


def columns_of(given: Given) -> list[Array]:
    last = given.components if isinstance(given, GivenSet) else [given.values]
    return [*given.subscripts, *last]


def portable(given: Given, symbols: Symbols) -> list[Array | Coded]:
    """Its columns, with symbols in order of appearance: codes depend on what else has been read."""

    def coded(column: Array) -> Coded:
        values, ids = symbols.distinct(column)
        order = ids[first_rows(ids)]
        return Coded(objects(values)[order].tolist(), order.argsort().astype("<i4")[ids])

    return [each if each.dtype.kind == "f" else coded(each) for each in columns_of(given)]


def content_of(given: Given, columns: Sequence[Array | Coded]) -> bytes:
    """From its `portable` columns. An indexed set's last column says which set has each tuple."""
    head: dict[str, Any] = {"subscripts": len(given.subscripts), "columns": []}
    if isinstance(given, GivenParameter):
        head["default"] = given.default
    elif given.owners is not None:
        columns = [*columns, given.owners]
    arrays: list[Any] = []
    for column in columns:
        array = column.indices if isinstance(column, Coded) else column
        arrays.append(np.ascontiguousarray(array, "<f8" if array.dtype.kind == "f" else "<i4"))
        symbols = column.values if isinstance(column, Coded) else None
        described = {"type": arrays[-1].dtype.str, "rows": len(array), "symbols": symbols}
        head["columns"].append(described)
    return b"".join([json.dumps(head, separators=(",", ":")).encode(), b"\n", *arrays])


def given_of(content: bytes, symbols: Symbols, source: str) -> Given:
    """Undoes `content_of`."""
    start = content.index(b"\n") + 1
    head, columns = json.loads(content[:start]), []
    for column in head["columns"]:
        array = np.frombuffer(content, column["type"], column["rows"], start)
        start += array.nbytes
        known = column["symbols"]
        columns.append(array.copy() if known is None else symbols.encode(known)[array])
    origin = Places(source).add(len(columns[-1]), _record_place)
    if "default" in head:
        return GivenParameter(columns[:-1], columns[-1], origin, head["default"])
    count = head["subscripts"]
    owners = columns.pop().astype(np.intp) if count else None
    return GivenSet(columns[count:], origin, tuple(columns[:count]), owners)


def matrix_hash(problem: Problem) -> str:
    """Of all the numbers that a solver is given."""
    rows = np.arange(len(problem.row_lower)).repeat(np.diff(problem.starts))
    places = rows * len(problem.column_lower) + problem.columns
    order = places.argsort(kind="stable")
    row = -1 if problem.objective_row is None else problem.objective_row
    head = [len(problem.row_lower), len(order), row, problem.objective_constant, problem.maximize]
    bounds = problem.row_lower, problem.row_upper, problem.column_lower, problem.column_upper
    hashed = hashlib.sha256()
    for array in (head, *bounds, problem.is_integer, places[order], problem.coefficients[order]):
        hashed.update((np.asarray(array, float) + 0.0).astype("<f8", copy=False))
    return hashed.hexdigest()


def _record_place(record: int) -> str:
    return f"record {record + 1}"


def _setting(name: str, given: GivenParameter, symbols: Symbols) -> str:
    """As in `cost[Lyon,Paris] = 4; cost[Lyon,Nice] = 2`."""
    columns = [symbols.python_values(column[:_MOST_MEMBERS_SHOWN]) for column in columns_of(given)]
    rows = zip(*columns, strict=True)
    members = [f"{member_name(name, key)} = {quoted_text(value)}" for *key, value in rows]
    return "; ".join(members + ["..."] * (len(given.values) > _MOST_MEMBERS_SHOWN))


def _cell(text: str) -> str | None:
    """Text for people, which every target can hold."""
    data = (text if text.isprintable() else repr(text)[1:-1]).strip().encode()
    start = data[:_LONGEST_CELL].decode(errors="ignore")
    return start + "..." * (len(data) > _LONGEST_CELL) or None

"""What the page says about stored runs: one run as it was, or several side by side."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from fnmatch import fnmatchcase
from itertools import compress
from typing import Any

import numpy as np

from mathprog_core.errors import TableError, counted, listed, nearest_name_hint
from mathprog_core.redaction import redact
from mathprog_core.store.arrays import objects
from mathprog_core.store.symbols import Symbols
from mathprog_io._report.fitting import NOISE, Binding, page_constraints, page_variables
from mathprog_io._report.page import Page
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import Dsn, FilePath, Location
from mathprog_io._request.request import Request, request_of
from mathprog_io._results.differences import change_lines, changed_inputs
from mathprog_io._results.members import Subscript, Values, matching, natural_key
from mathprog_io._targets import catalogue
from mathprog_io._targets.catalogue import is_swept
from mathprog_io._targets.lineage import SUBSCRIPT, Lineage, stored_lineage
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import RUNS, open_target, refuse_unused_options

_OVERRIDES = ("override", "amendment")


def report(
    target: Location,
    *,
    to: FilePath,
    runs: str | Sequence[str] = (),
    show: str | Sequence[str] = (),
    table_options: Mapping[str, str] | None = None,
    dsn: Dsn = None,
) -> None:
    """Write a web page that compares the runs stored in a database, a folder or a workbook.

    `runs` chooses among them by scenario or run_id, as in "base,tax*". The variables that `show`
    names come first on the page. `dsn` may define a target like "dsn:runs". It needs the
    `report` extra.
    """
    runs, listener = [runs] if isinstance(runs, str) else runs, Listener()
    write_stored_report(request_of(locals(), to=None, report=to), listener)
    listener.issue_warnings()


def write_stored_report(request: Request, listener: Listener) -> int:
    """Returns the number of runs on the page. The target is only read, in one unit of work."""
    assert request.report is not None
    page, exchange = Page(request.report), listener.open_exchange()
    refuse_unused_options(request.table_options, [request.target])
    target = open_target(request.target, request.table_options)
    with exchange.unit_of_work():
        exchange.unit.stage(page.path)  # fails now if the page cannot be written
        tables = Tables(target, exchange)
        records, superseded = _chosen(tables, request.runs)
        stored = _StoredRuns(tables, records, request.show)
        is_single = len(records) == 1
        content = stored.single_run() if is_single else stored.comparison(superseded)
    page.refuse_to_replace([target.location, target.location.partition(":///")[2]])
    page.write("run" if is_single else "runs", content)
    return len(records)


def _chosen(tables: Tables, patterns: Sequence[str]) -> tuple[list[Row], int]:
    """The records to show, and how many were left out because a sweep has solved them again."""
    records = [record for record in catalogue.stored_runs(tables) if record["run_id"]]
    if not records:
        hint = f"It has no records in {RUNS}. `run` and `sweep` store runs with --save-solution."
        raise TableError(f"no run is stored in {tables.target.place}", None, hint)
    latest = {(r["model"], r["scenario"]): r for r in records if is_swept(r)}
    current = [r for r in records if not is_swept(r) or latest[r["model"], r["scenario"]] is r]
    if all(map(is_swept, current)):  # stored as its workers happened to end
        current.sort(key=lambda record: natural_key(record["scenario"] or ""))
    if not patterns:
        return current, len(records) - len(current)
    chosen: dict[str, Row] = {}
    for parts in (text.split(",") for text in patterns):
        while parts:  # a name may have commas of its own, so the longest one that is there counts
            for count in range(len(parts), 0, -1):
                pattern = ",".join(parts[:count]).strip()
                ids = (r for r in records if fnmatchcase(r["run_id"], pattern))
                if found := [r for r in current if (r["scenario"] or "").strip() == pattern] or [
                    *(r for r in current if r["scenario"] and fnmatchcase(r["scenario"], pattern)),
                    *(ids if pattern[:1].isdigit() else ()),
                ]:
                    break
            else:
                hint = nearest_name_hint(pattern, (r["scenario"] or r["run_id"] for r in records))
                message = f"no run in {tables.target.place} has the scenario or run_id {pattern}"
                raise TableError(message, None, hint)
            chosen |= {record["run_id"]: record for record in found}
            del parts[:count]
    return list(chosen.values()), 0


class _StoredRuns:
    """The chosen runs of a target. The variables that `show` names lead the page's list."""

    def __init__(self, tables: Tables, records: Sequence[Row], show: Sequence[str]) -> None:
        self._tables = tables
        self._lineages: dict[str, Lineage] = {}
        dropped: set[str] = set()
        try:
            ids = {record["run_id"] for record in records}
            self._lineages = stored_lineage(tables, ids, with_subscripts=True)
            dropped = catalogue.dropped_runs(tables) if self._lineages else dropped
        except TableError as error:
            tables.warn(f"the runs' inputs are left out of the report: {error.message}")
        records = [{**record, "is_dropped": record["run_id"] in dropped} for record in records]
        self._records = records = sorted(records, key=lambda record: record["is_dropped"])
        self._unlisted: dict[str, list[str]] = {}  # subscripts that may lack a symbol, by object
        self._inputs = [each for run in self._lineages.values() for each in run.inputs]
        self._objects = catalogue.stored_objects(tables)
        names = [row["object"] for row in self._objects if row["kind"] == "variable"]
        self._first = matching(show, names, "stored variable")
        self._objects.sort(key=lambda row: [*self._first, row["object"]].index(row["object"]))
        self._run_names = _run_names(records)

    def single_run(self) -> dict[str, Any]:
        """The values for `run.html`. A stored run has no size, warnings or output."""
        [record] = self._records
        variables, constraints = (
            [each._replace(subscripts=each.subscripts[1:]) for each in self._read(kind)]
            for kind in ("variable", "constraint")
        )
        priced = [
            Binding(x, np.flatnonzero(abs(x.duals) > NOISE), {"value": x.numbers, "dual": x.duals})
            for x in constraints
            if x.duals is not None
        ]
        case = [("scenario", record["scenario"] and redact(record["scenario"]))]
        case += (("data", x.source) for x in self._inputs if x.kind in ("data", "table"))
        case += (("set", x.setting or x.name) for x in self._inputs if x.kind in _OVERRIDES)
        seconds = {"to build": record["generate_seconds"], "to solve": record["solve_seconds"]}
        return {
            "model": redact(record["model"] or "A stored run"),
            "case": [each for each in dict.fromkeys(case) if each[1]],
            "is_relaxed": any(x[:2] == ("option", "relax") for x in self._inputs),
            "when": _time(record) + " UTC",
            "run_id": record["run_id"],
            "status": record["status"],
            "objective": record["objective"],
            "objective_name": self._objective_name(),
            "seconds": seconds,
            "message": record["message"] and redact(record["message"]),
            **dict.fromkeys(("stopped_by", "gap", "sense", "parts", "warnings", "diagnosis")),
            **dict.fromkeys(("is_mip", "worth")),
            "notes": (),
            "size": {},
            "output": "",
            "data": {
                **page_variables(variables, self._first),
                "constraints": page_constraints(priced) if priced else None,
            },
        }

    def comparison(self, superseded: int) -> dict[str, Any]:
        """The values for `runs.html`."""
        records, variables = self._records, list(self._read("variable"))
        fitted = page_variables(variables, self._first, by_run=True)
        for entry in fitted["variables"]:
            parts = [
                each
                for each in variables
                if each.name == entry["name"] or (entry["isSeveral"] and len(each.subscripts) == 1)
            ]
            entry["missingIn"], doubts = self._gaps(parts)
            entry["notes"] = entry["notes"] + doubts
            entry["lacksZeros"] = self._unlisted.get(entry["name"], [])
        models = list(dict.fromkeys(redact(record["model"] or "?") for record in records))
        notes = []
        if len(models) > 1:
            notes.append(f"These runs are of different models: {listed(models)}.")
        elif len({record["model_hash"] for record in records}) > 1:
            notes.append("The model's text is not the same in all these runs.")
        if superseded:
            earlier = counted(superseded, "earlier run")
            notes.append(f"Left out: {earlier} of scenarios that a sweep has solved again.")
        scenarios = {record["scenario"] for record in records}
        return {
            "model": models[0] if len(models) == 1 else f"{len(models)} models",
            "when": max(map(_time, records)) + " UTC",
            "place": self._tables.target.place,
            "statuses": dict(Counter(record["status"] for record in records).most_common()),
            "messages": {r["run_id"]: redact(r["message"] or "") for r in records},
            "notes": notes,
            "inputs": self._changed_inputs(),
            "data": {
                "noun": "scenario" if len(scenarios - {None}) == len(records) else "run",
                "objectiveName": self._objective_name() if len(models) == 1 else "objective",
                "runs": list(map(_page_run, records, self._run_names)),
                **fitted,
            },
        }

    def _changed_inputs(self) -> list[tuple[str, list[str]]]:
        """Each run that has a lineage, with lines on how it differs from the first of them."""
        every = [self._lineages.get(record["run_id"]) for record in self._records]
        runs, titles = list(filter(None, every)), compress(self._run_names, every)
        try:
            changes = changed_inputs(self._tables, runs[0], runs) if runs[1:] else []
        except TableError as error:
            self._tables.warn(f"the changed inputs are left out of the report: {error.message}")
            return []
        return list(zip(titles, map(change_lines, changes), strict=False))

    def _objective_name(self) -> str:
        names = [row["object"] for row in self._objects if row["kind"] == "objective"]
        return names[0] if len(names) == 1 else "objective"

    def _read(self, kind: str) -> Iterator[Values]:
        """Each object of that kind that the runs have, with the run as its first subscript."""
        if all(record["objective"] is None for record in self._records):
            return
        for entry in (each for each in self._objects if each["kind"] == kind):
            symbols = Symbols()
            found = catalogue.stored_values(self._tables, entry, self._records, symbols)
            if found and len(found.values):
                runs = Subscript("", "", list(self._run_names), found.runs)
                own = self._subscripts(entry["object"], found.keys, symbols)
                yield Values(entry["object"], kind, [runs, *own], found.values, found.duals)

    def _subscripts(self, owner: str, keys: Row, symbols: Symbols) -> Iterator[Subscript]:
        """Each with the symbols of the zeros that the runs have skipped, where those are stored."""
        for place, (key, codes) in enumerate(keys.items(), 1):
            name = SUBSCRIPT, f"{owner}.{place}"
            rows = list(dict.fromkeys(each for each in self._inputs if each[:2] == name))
            lists = (json.loads(each.setting or "[]") for each in rows)
            every = (np.linspace(**x).tolist() if isinstance(x, dict) else x for x in lists)
            known = symbols.encode([symbol for some in every for symbol in some])
            set_name = (rows[-1].source or "") if rows else ""
            whole = Subscript.of(key, set_name, np.append(known, codes), symbols)
            if not len(known) and all(each["zeros"] == "skipped" for each in self._records):
                self._unlisted.setdefault(owner, []).extend([key, set_name])
            yield whole._replace(ids=whole.ids[len(known) :])

    def _gaps(self, parts: Sequence[Values]) -> tuple[list[int], list[str]]:
        """The places of the runs that did not store these variables, and notes where it is unsure.

        A run that skipped zeros has no rows for a variable that is all zero, either.
        """
        count, names = len(self._records), objects(self._run_names)
        stored = np.sum([np.bincount(p.subscripts[0].ids, minlength=count) > 0 for p in parts], 0)
        lacks_some = (stored < len(parts)) & [x["objective"] is not None for x in self._records]
        may_be_zero = (stored > 0) | [x["zeros"] == "skipped" for x in self._records]
        missing, doubtful, notes = lacks_some & ~may_be_zero, lacks_some & may_be_zero, []
        if some := listed(names[missing].tolist()):
            notes.append(f"It was not stored for {some}.")
        if some := listed(names[doubtful].tolist()):
            notes.append(f"Where no row is stored, it is taken to be zero: in {some}.")
        return np.flatnonzero(missing).tolist(), notes


def _run_names(records: Sequence[Row]) -> list[str]:
    """A run goes by its scenario. Where that is not enough, by its time too, or else its id."""
    names = [redact(record["scenario"] or "") for record in records]
    for detail in (_time, lambda record: record["run_id"].rpartition("-")[2]):
        counts = Counter(names)
        names = [
            name if name and counts[name] == 1 else f"{name} {detail(record)}".strip()
            for name, record in zip(names, records, strict=True)
        ]
    return names


def _time(record: Row) -> str:
    return str(record["started"] or "")[:16].replace("T", " ")


def _page_run(record: Row, name: str) -> dict[str, Any]:
    times = [record["generate_seconds"], record["solve_seconds"]]
    return {
        "name": name + " (earlier sweep)" * record["is_dropped"],
        "isDropped": record["is_dropped"],
        "id": record["run_id"],
        "status": record["status"] or "",
        "objective": record["objective"],
        "seconds": sum(filter(None, times)) if any(times) else None,
        "model": redact(record["model"] or ""),
    }

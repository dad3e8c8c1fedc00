"""Solves a stored run again, or compares two. Both only read the target."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from mathprog_core.errors import MathProgError, TableError
from mathprog_core.solver.options import DEFAULT_SOLVER
from mathprog_io._api.logger import LoggingListener
from mathprog_io._api.result import Matrix, Result
from mathprog_io._inputs.lineage import matrix_hash, restored
from mathprog_io._request.listener import Listener
from mathprog_io._request.locations import Dsn, Location
from mathprog_io._request.request import Request, TableOptions, request_of
from mathprog_io._results import differences
from mathprog_io._results.outcome import Outcome, explain, finish, solve
from mathprog_io._targets.catalogue import find_runs
from mathprog_io._targets.lineage import stored_contents, stored_lineage
from mathprog_io._targets.tables import Row, Tables
from mathprog_io._targets.target import open_target, refuse_unused_options
from mathprog_io._version import __version__


class Replay:
    """A stored run, solved again. Made by `replay`, it prints as that command does.

    `stored` describes the run as it was. `same_matrix` is None if it has no hash of its matrix.
    """

    result: Result
    matrix: Matrix
    stored: dict[str, Any]
    same_objective: bool
    same_matrix: bool | None

    def __init__(self, record: Row, lineage: Row, outcome: Outcome) -> None:
        self.result, self.matrix = Result(outcome, Listener()), Matrix(outcome.problem, [])
        self.stored = _about(record) | {"version": lineage["version"]}
        then, now = record["objective"], self.result.objective
        self.same_objective = then is now and record["status"] == self.result.status
        if then is not None and now is not None:
            tolerance = differences.TOLERANCE
            self.same_objective = math.isclose(then, now, rel_tol=tolerance, abs_tol=tolerance)
        known = lineage["matrix_hash"]
        self.same_matrix = known and known == matrix_hash(outcome.problem)

    def __str__(self) -> str:
        verdict = "The same objective" if self.same_objective else "ANOTHER objective"
        matrix = {True: ", from the same matrix", False: ", from ANOTHER matrix", None: ""}
        return (
            f"Stored by {self.stored['version']}: {_run_text(self.stored)}\n"
            f"Replayed by {__version__}: {_run_text(self._as_json())}\n"
            f"{verdict}{matrix[self.same_matrix]}."
        )

    def _as_json(self) -> dict[str, Any]:
        same = {"same_objective": self.same_objective, "same_matrix": self.same_matrix}
        now = {"status": self.result.status, "objective": self.result.objective}
        return {**same, **now, "stored": self.stored}


class Diff:
    """How two stored runs differ. Made by `diff`, it prints as that command does.

    `runs`, `inputs` and `results` are lists of dicts, as in its `--json`. Either of the last two
    is None if a run does not have them stored.
    """

    runs: list[dict[str, Any]]
    inputs: list[dict[str, Any]] | None
    results: list[dict[str, Any]] | None

    def __init__(self, records: Sequence[Row], **parts: list[differences.Change] | None) -> None:
        self.runs, self._parts = list(map(_about, records)), parts
        self.inputs, self.results = (
            None if some is None else list(map(differences.Change._asdict, some))
            for some in parts.values()
        )

    def __str__(self) -> str:
        lines = [f"From {_run_text(self.runs[0])}", f"To   {_run_text(self.runs[1])}"]
        for title, changes in self._parts.items():
            remark = " not stored for both runs" if changes is None else " the same" * (not changes)
            lines.append(f"\n{title.capitalize()}:{remark}")
            lines += (f"  {line}" for line in differences.change_lines(changes or ()))
        return "\n".join(lines)

    def _as_json(self) -> dict[str, Any]:
        return {"runs": self.runs, "inputs": self.inputs, "results": self.results}


def replay(
    target: Location, run: str, *, dsn: Dsn = None, table_options: TableOptions = None
) -> Replay:
    """Solve a run that was stored with `save_inputs` again, from the target alone.

    `run` is its id, a unique beginning of that, or a scenario's name for its latest run.
    """
    with (listener := LoggingListener()).working():
        return replay_run(request_of(locals(), runs=[run]), listener)


def diff(
    target: Location, run: str, other: str, *, dsn: Dsn = None, table_options: TableOptions = None
) -> Diff:
    """The inputs and the results that differ between two stored runs, named as for `replay`."""
    with (listener := LoggingListener()).working():
        found = diff_runs(request_of(locals(), runs=[run, other]), listener)
    listener.issue_warnings()
    return found


def replay_run(request: Request, listener: Listener) -> Replay:
    with _reading(request, listener) as tables:
        [record] = find_runs(tables, request.runs)
        lineage = stored_lineage(tables, [record["run_id"]]).get(record["run_id"])
        contents = stored_contents(tables, lineage.inputs if lineage else ())
    if not lineage or any(each.hash not in contents for each in lineage.inputs):
        problem = f"the inputs of run {record['run_id']} are not stored in {tables.target.place}"
        raise TableError(problem, None, "Only a run with --save-inputs can be replayed.")
    instance, original, recorder = restored(lineage.inputs, contents)
    options = original._replace(solver=lineage.fields["solver"] or DEFAULT_SOLVER).solving()
    outcome = explain(solve(Outcome(instance, 0), options, listener), options, listener)
    try:
        if outcome.solved:
            finish(outcome, recorder)
    except MathProgError as error:  # as a check may, on another of several optima
        listener.warn(f"the replay stopped below solve: {error}")
    outcome = outcome._replace(output="".join(recorder.shown), warnings=listener.warnings)
    return Replay(record, lineage.fields, outcome)


def diff_runs(request: Request, listener: Listener) -> Diff:
    inputs = results = None
    with _reading(request, listener) as tables:
        records = find_runs(tables, request.runs)
        lineages = stored_lineage(tables, [record["run_id"] for record in records])
        first, second = (lineages.get(record["run_id"]) for record in records)
        if first and second:
            [inputs] = differences.changed_inputs(tables, first, [second])
        if all(record["objective"] is not None for record in records):
            results = list(differences.changed_results(tables, records, [first, second]))
    return Diff(records, inputs=inputs, results=results)


@contextmanager
def _reading(request: Request, listener: Listener) -> Iterator[Tables]:
    refuse_unused_options(request.table_options, [request.target])
    exchange = listener.open_exchange()
    with exchange.unit_of_work():
        yield Tables(open_target(request.target, request.table_options), exchange)


def _about(record: Row) -> dict[str, Any]:
    return {field: record[field] for field in ("run_id", "scenario", "status", "objective")}


def _run_text(run: Row) -> str:
    objective = None if run["objective"] is None else f"objective {run['objective']:.15g}"
    parts = run.get("run_id"), run.get("scenario"), run["status"], objective
    return ", ".join(filter(None, parts))

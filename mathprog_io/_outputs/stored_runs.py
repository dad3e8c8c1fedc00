"""What is stored of a run: its record, and a table for each variable and constraint."""

import json
import math
import os
import time
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.errors import ModelError, nearest_name_hint
from mathprog_core.matrix.problem import Block
from mathprog_core.matrix.solution import Solution
from mathprog_core.redaction import redact, redact_source
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import CheckedModel, Constraint, TableOut, Variable
from mathprog_core.tables.access import Columns
from mathprog_core.tables.contract import Coded
from mathprog_io._inputs.lineage import matrix_hash
from mathprog_io._model.objects import key_columns, key_sets, split_names
from mathprog_io._results.members import Subscript
from mathprog_io._results.outcome import Outcome, new_run_id, timestamp
from mathprog_io._targets.catalogue import FORMAT_VERSION, RUN_FIELDS
from mathprog_io._targets.lineage import SUBSCRIPT, Input, Lineage, content_hash
from mathprog_io._targets.tables import Row

ERROR = "error"
_LONGEST_MESSAGE = 4000
_LONGEST_SETTING = 480  # as for other inputs


class ResultTable(NamedTuple):
    """One run's rows for an object, without the `run_id` column.

    `kind` is variable, constraint, objective, or table for a `table OUT` statement.
    """

    name: str
    kind: str
    fields: list[str]
    batches: list[Columns]


class StoredRun(NamedTuple):
    """A run as it is stored: its row of `mathprog_runs`, and its rows of the other tables."""

    record: Row
    tables: Sequence[ResultTable] = ()
    lineage: Lineage | None = None


class Selection(NamedTuple):
    """What is stored of a run. `only` holds names or patterns such as `Total*`; none means all."""

    only: Sequence[str] = ()
    skip_zeros: bool = False

    def keeps(self, name: str) -> bool:
        return not self.only or any(fnmatchcase(name, pattern) for pattern in self.only)

    def check(self, model: CheckedModel, *, with_tables: bool = False) -> None:
        kinds = Variable | Constraint | TableOut if with_tables else Variable | Constraint
        names = [getattr(each, "name", "") for each in model.statements if isinstance(each, kinds)]
        for pattern in self.only:
            if not any(fnmatchcase(name, pattern) for name in names):
                message = f"cannot save {pattern}: no variable or constraint has that name"
                raise ModelError(message, None, nearest_name_hint(pattern, names))


def selection_of(only: str | Sequence[str], skip_zeros: bool) -> Selection:
    return Selection(sorted(set(split_names(only))), skip_zeros)


def digest(text: str) -> str:
    return content_hash(text.encode(errors="backslashreplace"))


def new_record(model: CheckedModel, seed: int, selection: Selection, scenario: str | None) -> Row:
    """The part of a record that is known before the run."""
    # The text above the data section and the tables files, with stars for any password.
    text = "\0".join(redact_source(each, 0, len(each)) for each in model.texts)
    return dict.fromkeys(RUN_FIELDS) | {
        "scenario": scenario,
        "model": os.path.basename(model.source.name),
        "model_hash": digest(text),
        "seed": seed,
        "zeros": "skipped" if selection.skip_zeros else "kept",
        "format_version": FORMAT_VERSION,
    }


def outcome_fields(run: Outcome) -> dict[str, Any]:
    solution = run.solution
    assert solution
    message = run.explanation or (solution.stopped_by and f"Stopped by the {solution.stopped_by}.")
    return _ending(solution.status.value, message, run.started) | {
        "run_id": run.instance.history.facts.get("run_id"),
        "objective": solution.objective if solution.status.has_solution else None,
        **{f"{stage}_seconds": round(seconds, 4) for stage, seconds in run.seconds.items()},
    }


def lineage_fields(run: Outcome, with_matrix: bool) -> dict[str, Any]:
    assert run.solution
    gap = run.solution.proved_gap
    hashed = matrix_hash(run.problem) if with_matrix else None
    return {"gap": gap if math.isfinite(gap) else None, "matrix_hash": hashed}


def failure_fields(message: str, started: float) -> dict[str, Any]:
    return _ending(ERROR, message, started)


def with_run_id(record: Row) -> Row:
    """The record under the id that its tables files were given, or else under a new one."""
    return {**record, "run_id": record["run_id"] or new_run_id()}


def result_tables(run: Outcome, selection: Selection) -> list[ResultTable]:
    """Before the solve the tables have no rows, but their columns know their symbols."""
    blocks = {b.declaration: b for b in (*run.problem.column_blocks, *run.problem.row_blocks)}
    tables = []
    for name, declaration in run.model.declarations.items():
        if isinstance(declaration, Variable | Constraint) and selection.keeps(name):
            keys = key_columns(declaration, ["run_id", "value", "dual"])
            if block := blocks.get(declaration):
                columns = _columns(block, run.symbols, run.solution, selection.skip_zeros)
            else:
                columns = [*[Coded([], np.empty(0, int))] * len(keys), np.empty(0), np.empty(0)]
            fields = [*keys, "value", "dual"]
            tables.append(ResultTable(name, declaration.noun, fields, [columns]))
    return tables


def subscript_rows(run: Outcome, selection: Selection) -> Iterator[Input]:
    """What a variable's table does not tell: each subscript's set, and the symbols of its zeros."""
    for block in run.problem.column_blocks:
        subscripts = block.subscripts() if selection.skip_zeros else []
        for place, set_name in enumerate(key_sets(block.declaration)):
            name, text = f"{block.declaration.name}.{place + 1}", ""
            if selection.skip_zeros:
                symbols: Any = Subscript.of("", "", subscripts[place], run.symbols).symbols
                is_even = str not in set(map(type, symbols)) and len(set(np.diff(symbols))) == 1
                span = is_even and {"start": symbols[0], "stop": symbols[-1], "num": len(symbols)}
                text = json.dumps(span or symbols[:_LONGEST_SETTING], separators=(",", ":"))
            setting = text if 0 < len(text) <= _LONGEST_SETTING and redact(text) == text else None
            yield Input(SUBSCRIPT, name, set_name or None, None, None, setting, digest(text))


def _columns(
    block: Block, symbols: Symbols, solution: Solution | None, skip_zeros: bool
) -> Columns:
    keys = [symbols.distinct(codes) for codes in block.subscripts()]
    if solution is None:
        return [*(Coded(values, ids[:0]) for values, ids in keys), np.empty(0), np.empty(0)]
    is_variable = isinstance(block.declaration, Variable)
    found = solution.columns if is_variable else solution.rows
    span = slice(block.start, block.start + block.size)
    values = found.values[span] + 0.0
    # The language gives a MIP duals of 0, which would pass for prices.
    duals = np.full(block.size, np.nan) if solution.kind == "mip" else found.duals[span] + 0.0
    kept: Any = slice(None)
    if skip_zeros:  # a balance has the value 0, and its price is what people look for
        kept = values != 0 if is_variable else (values != 0) | (abs(duals) > 0)
    return [*(Coded(distinct, ids[kept]) for distinct, ids in keys), values[kept], duals[kept]]


def _ending(status: str, message: str | None, started: float) -> dict[str, Any]:
    return {
        "status": status,
        "message": redact(message)[:_LONGEST_MESSAGE].replace("\0", "") if message else None,
        "started": timestamp(started),
        "finished": timestamp(time.time()),
    }

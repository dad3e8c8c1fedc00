"""Short wordings of what a run did, shared by the commands and the Python API."""

import os
from collections.abc import Sequence

from mathprog_core.matrix.solution import Solution, Status
from mathprog_core.syntax.statements import Declaration, Statement, TableStatement
from mathprog_core.tables.unit import Written

_MOST_FILES_NAMED = 10
_WITHOUT_SOLUTION = {
    Status.INFEASIBLE: "the problem is infeasible",
    Status.UNBOUNDED: "the problem is unbounded",
}


def statement_title(statement: Statement) -> str:
    if isinstance(statement, Declaration):
        return statement.name
    if isinstance(statement, TableStatement):
        return f"table {statement.name}"
    return type(statement).__name__.lower()


def why_unsolved(solution: Solution) -> str:
    if solution.status in _WITHOUT_SOLUTION:
        return _WITHOUT_SOLUTION[solution.status]
    if solution.stopped_by:
        return f"the solver stopped ({solution.stopped_by}) before it had found one"
    return "the solution file holds none"


def written_lines(written: Sequence[Written]) -> list[str]:
    """A line for each table, and for each text file unless there are very many."""
    lines = [
        f"{rows:,} {'row' if rows == 1 else 'rows'} to {place}"
        for place, rows in written
        if rows is not None
    ]
    files = list(dict.fromkeys(place for place, rows in written if rows is None))
    if len(files) <= _MOST_FILES_NAMED:
        return lines + files
    folders: dict[str, list[str]] = {}
    for file in files:
        folders.setdefault(os.path.dirname(file) or ".", []).append(file)
    return lines + [
        f"{len(inside):,} files in {os.path.join(folder, '')}" if len(inside) > 1 else inside[0]
        for folder, inside in folders.items()
    ]

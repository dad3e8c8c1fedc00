"""Runs a model through our evaluators or through glpsol, and compares what comes of it.

The statements below `solve` see a solution that is given by name, the same on both sides, so
that no choice between optima can matter.
"""

import math
import re
import subprocess
import zlib
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import groupby, zip_longest
from typing import NamedTuple

import numpy as np

from mathprog_core.errors import ModelError
from mathprog_core.evaluation.engine import Tuning
from mathprog_core.evaluation.instance import Instance
from mathprog_core.matrix.names import Names
from mathprog_core.matrix.solution import SolutionValues
from tests.support.parsing import load

# Options of `Instance`. Under "joins", even a tiny model is joined, projected and cut in chunks.
EVALUATORS = {
    "arrays": {},
    "joins": {
        "tuning": Tuning(
            chunk_rows=3, joined_rows=0, projected_rows=0, semijoin_cost=0, layer_cost=0
        )
    },
    "tuples": {"by_tuple": True},
}
TERMINAL = "terminal"
_load_once = lru_cache(1)(load)  # a model is run by each evaluator in turn
_MEMBER = re.compile(r"^(\w+)\[.*\](?:(?:\.val)? = .*| is empty|:(?:\n   .*)+)\n|.*\n|.+", re.M)


class Matrix(NamedTuple):
    """Rows and columns by name. `costs` has the objective's constant under the name ''."""

    maximize: bool
    rows: dict  # (lower, upper)
    columns: dict  # (lower, upper, is integer)
    entries: dict  # by (row, column)
    costs: dict

    @property
    def is_mip(self):
        return any(is_integer for _, _, is_integer in self.columns.values())


@dataclass
class Outcome:
    """`texts` holds what was printed, by file name or under TERMINAL."""

    matrix: Matrix | None = None
    texts: dict = field(default_factory=lambda: {TERMINAL: ""})
    error: ModelError | str | None = None
    has_glpsol_order: bool = False

    def write_text(self, file, text, *, append):
        name = file or TERMINAL
        self.texts[name] = (self.texts.get(name, "") if append else "") + text


def made_up_solution(name):
    """A row's or column's value, dual and status. No basis need be like it."""
    number = zlib.crc32(name.encode())
    return number % 7 - 2, number % 5 / 4, 1


def matrix_of(problem):
    rows, columns = (
        Names(problem.symbols, blocks).all().tolist()
        for blocks in (problem.row_blocks, problem.column_blocks)
    )
    owners = np.arange(len(rows)).repeat(np.diff(problem.starts)).tolist()
    terms = list(zip(owners, problem.columns.tolist(), problem.coefficients.tolist(), strict=True))
    entries = {(rows[i], columns[j]): value for i, j, value in terms}
    assert len(entries) == len(terms), "a column repeats in a row"
    assert all(entries.values()), "a coefficient is zero"
    costs = {columns[j]: value for i, j, value in terms if i == problem.objective_row}

    def by_name(names, *arrays):
        return dict(zip(names, zip(*(x.tolist() for x in arrays), strict=True), strict=True))

    return Matrix(
        problem.maximize,
        by_name(rows, problem.row_lower, problem.row_upper),
        by_name(columns, problem.column_lower, problem.column_upper, problem.is_integer),
        entries,
        {**costs, "": problem.objective_constant},
    )


def run_ours(text, *data_files, solution=made_up_solution, **options):
    outcome = Outcome(has_glpsol_order=options.get("glpsol_order", False))
    try:
        instance = Instance(*_load_once(text, *data_files), **options)
        problem = instance.generate(outcome)
        matrix = outcome.matrix = matrix_of(problem)
        if outcome.has_glpsol_order:
            outcome.matrix = matrix_of(problem.with_columns(instance.glpsol_columns))
        sides = []
        for names in (matrix.rows, matrix.columns):
            values, duals, statuses = np.array([*map(solution, names)], float).reshape(-1, 3).T
            has_basis = not matrix.is_mip
            sides.append(SolutionValues(values, duals * has_basis, statuses * has_basis))
        instance.finish(*sides, outcome)
    except ModelError as error:
        outcome.error = error
    return outcome


def printed_and_steps(text):
    """What a model prints, and how many steps the tuple evaluator took for it."""
    outcome = Outcome()
    instance = Instance(*load(text))
    instance.generate(outcome)
    return outcome.texts[TERMINAL], instance.engine.tuples.steps


def read_matrix(text):
    """From a file that `--wglp` wrote."""
    records = [line.split(" ", 3) for line in text.splitlines()]
    is_mip, sense = records[0][1] == "mip", records[0][2]
    names = {"i": {}, "j": {"0": ""}}
    for record in records:
        if record[0] == "n" and record[1] in names:
            names[record[1]][record[2]] = record[3]
    rows = dict.fromkeys(names["i"].values(), (0.0, 0.0))
    usual = (0.0, 1.0, True) if is_mip else (0.0, math.inf, False)
    columns = dict.fromkeys(filter(None, names["j"].values()), usual)
    entries, costs = {}, {}
    for tag, *fields in records:
        words = " ".join(fields[1:]).split()
        if tag == "i":
            rows[names[tag][fields[0]]] = _bounds(*words)
        elif tag == "j":
            is_integer = is_mip and words.pop(0) == "i"
            columns[names[tag][fields[0]]] = (*_bounds(*words), is_integer)
        elif tag == "a" and fields[0] == "0":
            costs[names["j"][words[0]]] = float(words[1])
        elif tag == "a":
            entries[names["i"][fields[0]], names["j"][words[0]]] = float(words[1])
    return Matrix(sense == "max", rows, columns, entries, costs)


def _bounds(kind, first="nan", second=None):
    lower = -math.inf if kind in "fu" else float(first)
    return lower, math.inf if kind in "fl" else float(second or first)


def solution_text(matrix, solution):
    """For `-r`, in the matrix's own order."""
    sizes = f"{len(matrix.rows)} {len(matrix.columns)}"
    is_mip = matrix.is_mip
    lines = [f"s mip {sizes} o 0" if is_mip else f"s bas {sizes} f f 0"]
    for tag, names in ("i", matrix.rows), ("j", matrix.columns):
        for number, (value, dual, status) in enumerate(map(solution, names), 1):
            fields = f"{value!r}" if is_mip else f"{' blufs'[status]} {value!r} {dual!r}"
            lines.append(f"{tag} {number} {fields}")
    return "\n".join([*lines, "e o f\n"])


def run_glpsol(folder, text, *data_files, solution=made_up_solution, seed=1):
    """`folder` is emptied first."""
    for path in folder.iterdir():
        path.unlink()
    inputs = {"m.mod": text + "\n", **{f"{k}.dat": x for k, x in enumerate(data_files, 1)}}
    command = ["glpsol", "--seed", str(seed), "-y", TERMINAL]
    for name, content in inputs.items():
        (folder / name).write_text(content, encoding="utf-8")
        command += ["-m" if name == "m.mod" else "-d", name]

    def attempt(*flags):
        done = subprocess.run([*command, *flags], cwd=folder, capture_output=True, timeout=120)
        return done.stdout.decode(errors="replace")[-300:] if done.returncode else None

    outcome = Outcome(error=attempt("--check", "--wglp", "m.glp"), has_glpsol_order=True)
    if not outcome.error:
        outcome.matrix = read_matrix((folder / "m.glp").read_text(encoding="utf-8"))
        if re.search(r"\bsolve\s*;", text):
            for path in _printed_files(folder):
                path.unlink()
            (folder / "m.sol").write_text(solution_text(outcome.matrix, solution))
            outcome.error = attempt("-r", "m.sol")
    for path in _printed_files(folder):
        outcome.texts[path.name] = path.read_text(encoding="utf-8", errors="replace")
    return outcome


def _printed_files(folder):
    return [path for path in folder.iterdir() if not re.fullmatch(r"m\.\w+|\d+\.dat", path.name)]


def in_member_order(text):
    """Each run of displayed members sorted, since glpsol lists them in the order of first use."""
    runs = groupby(_MEMBER.finditer(text), lambda match: match[1])
    return "".join("".join((sorted if name else list)(m[0] for m in run)) for name, run in runs)


def matrix_difference(ours, theirs, *, in_order=False):
    """None if there is none. glpsol's file has 15 digits, and its sums have another order."""
    if ours.maximize != theirs.maximize:
        return "the objective has the other sense"
    for kind, order in ("rows", list), ("columns", list if in_order else sorted):
        mine, other = getattr(ours, kind), getattr(theirs, kind)
        for name, expected in zip_longest(order(mine), order(other)):
            if name != expected:
                return f"{kind}: {name} where glpsol has {expected}"
            if mine[name] != other[name] and not all(map(_close, mine[name], other[name])):
                return f"{name} has the bounds {mine[name]}, and in glpsol {other[name]}"
    for mine, other in (ours.entries, theirs.entries), (ours.costs, theirs.costs):
        for key in mine.keys() | other.keys():
            if not _close(mine.get(key, 0), other.get(key, 0)):
                return f"the coefficient of {key} is {mine.get(key)}, in glpsol {other.get(key)}"
    return None


def _close(x, y):
    return math.isclose(x, y, rel_tol=1e-11, abs_tol=1e-11)


def text_difference(ours, theirs, *, cut_short=False, in_order=False):
    """With `cut_short`, glpsol may have begun a line or a file that we never began."""
    for name in sorted(ours.keys() | theirs.keys()):
        if (name in ours) != (name in theirs) and not cut_short:
            return f"only one side wrote {name}"
        sides = [ours.get(name, ""), theirs.get(name, "")]
        if cut_short:
            sides = [text[: text.rfind("\n") + 1] for text in sides]
        if sides[0] != sides[1]:
            sides = sides if in_order else map(in_member_order, sides)
            lines = zip_longest(*(text.split("\n") for text in sides))
            for number, (line, expected) in enumerate(lines, 1):
                if line != expected:
                    return f"{name}, line {number}: {line!r} where glpsol has {expected!r}"
    return None


def difference(ours, theirs):
    """The first difference between our outcome and glpsol's, or None."""
    if bool(ours.error) != bool(theirs.error) or bool(ours.matrix) != bool(theirs.matrix):
        return f"our error: {ours.error}\nglpsol's error: {theirs.error}"
    in_order = ours.has_glpsol_order and theirs.has_glpsol_order
    found = ours.matrix and matrix_difference(ours.matrix, theirs.matrix, in_order=in_order)
    cut_short = bool(theirs.error)
    return found or text_difference(
        ours.texts, theirs.texts, cut_short=cut_short, in_order=in_order
    )

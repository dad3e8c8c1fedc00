"""Processor time and memory of a refusal at each limit, and of ten times the input below it."""

import gzip
import math
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.measuring import Cost, measure, median
from mathprog_core.parsing.lexer import DEEPEST_NESTING
from tests.support.commands import installed
from tests.support.deep_models import FAULTY, LONG, NESTED, RUNAWAYS

Write = Callable[[int], str]
Prepare = Callable[[int, Path], str]  # writes the files for a size, and returns the model

_COMMANDS = {"run": ["run", "case.mod", "--check"], "validate": ["validate", "case.mod"]}
_READ = 'set S; table t IN "{}" "{}": S <- [k]; printf "%d", card(S);'
_LARGE: dict[str, tuple[Write, int]] = {
    "set": (lambda n: f"set S := {{i in 1..{n}: i > 0}}; printf '%d', card(S);", 20_000_000),
    "rows": (lambda n: f"var x{{1..{n}}}; s.t. c{{i in 1..{n}}}: x[i] >= 0;", 5_000_000),
    "visits": (lambda n: f"printf '%d', sum{{i in 1..{n // 1000}, j in 1..1000}} 1;", 200_000_000),
    "search": (lambda n: f"check exists{{i in 1..1e9}} i + 0 * Uniform01() >= {n};", 2_000_000),
}


def _cost(command: str, folder: Path, repeats: int, refusal: str = "") -> Cost:
    words = [installed("mathprog-io"), *_COMMANDS[command]]
    return median([measure(words, folder, refusal, cpu=True) for _ in range(repeats)])


def _write_gzip(folder: Path) -> str:
    with gzip.open(folder / "t.csv.gz", "wb") as file:
        file.writelines([b"k\n", *[b"a" * 1_000_000] * 400])
    return _READ.format("CSV", "t.csv.gz")


def _write_sheet(folder: Path) -> str:
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = "k"
    for place in range(2, 6000):
        book.active.cell(place, place, 1)
    book.save(folder / "t.xlsx")
    return _READ.format("Excel", "t.xlsx")


def _write_ordinary_gzip(size: int, folder: Path) -> str:
    """Each key has 300 bytes of padding, so that the larger file is near its limit."""
    with gzip.open(folder / "t.csv.gz", "wt", compresslevel=1) as file:
        file.writelines(["k,note\n", *(f"key{k},{'a' * 300}\n" for k in range(size))])
    return _READ.format("CSV", "t.csv.gz")


def _write_ordinary_sheet(size: int, folder: Path, *, is_sparse: bool) -> str:
    """A sparse one has a diagonal, which encloses about `size` cells."""
    import openpyxl

    book = openpyxl.Workbook()
    book.active["A1"] = "k"
    for row in range(2, math.isqrt(size) if is_sparse else size):
        book.active.cell(row, 1, f"key{row}")
        book.active.cell(row, row if is_sparse else 2, 1)
    book.save(folder / "t.xlsx")
    return _READ.format("Excel", "t.xlsx")


def refusals() -> Iterator[tuple[str, Callable[[Path], str], str]]:
    """Each case's name, what writes its files and returns its model, and the refusal's words."""
    for name, (levels, write) in NESTED.items():
        model = write(DEEPEST_NESTING // levels + 2)
        yield f"past-nested-{name}", lambda _, model=model: model, "levels deep"
    for name, (model, cause) in RUNAWAYS.items():
        yield f"past-{name}", lambda _, model=model: model, cause
    yield "past-gzip", _write_gzip, "MATHPROG_IO_EXPANSION_MB"
    yield "past-sheet", _write_sheet, "cells"


def refusal_costs(model: str, cause: str, folder: Path, repeats: int) -> list[Cost]:
    """Of `run` and of `validate`."""
    (folder / "case.mod").write_text(model)
    return [_cost(command, folder, repeats, cause) for command in _COMMANDS]


def _model_alone(write: Write) -> Prepare:
    return lambda size, folder: write(size)


def growths() -> Iterator[tuple[str, str, Prepare, int]]:
    """Each case's name, its command, what prepares it, and its larger size."""
    sizes = {f"nested-{x}": (write, 1980 // levels) for x, (levels, write) in NESTED.items()}
    sizes |= {
        f"long-{x}": (write, 190_000 if "recursion" in x else 3000) for x, write in LONG.items()
    }
    sizes |= {f"large-{x}": case for x, case in _LARGE.items()}
    cases = {name: (_model_alone(write), size) for name, (write, size) in sizes.items()}
    cases["gzip"] = _write_ordinary_gzip, 1_000_000
    cases["sheet"] = partial(_write_ordinary_sheet, is_sparse=False), 300_000
    cases["sparse-sheet"] = partial(_write_ordinary_sheet, is_sparse=True), 24_000_000
    for name, (prepare, size) in cases.items():
        for command in _COMMANDS:
            yield f"below-{name}-{command}", command, prepare, size
    for name, write in FAULTY.items():
        yield f"below-faults-{name}", "validate", _model_alone(write), 3000


def growth_costs(
    name: str, command: str, prepare: Prepare, size: int, folder: Path, repeats: int
) -> list[Cost]:
    """At a tenth of the size, and at the size."""
    costs = []
    for count in size // 10, size:
        (folder / "case.mod").write_text(prepare(count, folder))
        costs.append(_cost(command, folder, repeats, "Found" if "-faults-" in name else ""))
    return costs

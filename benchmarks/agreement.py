"""Checks that two `--wglp` files hold the same problem, whatever their column order."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np


class Disagreement(Exception):
    pass


class Matrix(NamedTuple):
    """Columns are numbered by the order of their names. `bounds` has those that are not the
    format's default, by ("i", row) or ("j", column)."""

    heading: list[bytes]
    row_names: list[bytes]
    column_names: list[bytes]
    rank_of_column: np.ndarray
    bounds: dict[tuple[bytes, int], list[bytes]]
    entries: np.ndarray


def read_matrix(path: Path) -> Matrix:
    text = path.read_bytes()
    rows, columns = (re.findall(rb"(?m)^n %s \d+ (.*)$" % tag, text) for tag in (b"i", b"j"))
    order = sorted(range(len(columns)), key=columns.__getitem__)
    ranks = np.zeros(len(columns) + 1, int)
    ranks[np.array(order, int) + 1] = np.arange(1, len(order) + 1)
    bounds = {
        (tag, int(number) if tag == b"i" else int(ranks[int(number)])): rest.split()
        for tag, number, rest in re.findall(rb"(?m)^([ij]) (\d+) (.*)$", text)
    }
    entries = np.array(b" ".join(re.findall(rb"(?m)^a (.*)$", text)).split(), float).reshape(-1, 3)
    entries[:, 1] = ranks[entries[:, 1].astype(int)]
    entries = entries[np.lexsort((entries[:, 1], entries[:, 0]))]
    heading = re.findall(rb"(?m)^p (.*)$", text)
    return Matrix(heading, rows, sorted(columns), ranks, bounds, entries)


def same_words(ours: list[bytes], theirs: list[bytes]) -> bool:
    """Equal but for the last digits of numbers."""
    try:
        return ours == theirs or all(
            a == b or np.isclose(float(a), float(b), rtol=1e-9, atol=1e-9)
            for a, b in zip(ours, theirs, strict=True)
        )
    except ValueError:
        return False


def compare_matrices(ours: Matrix, theirs: Matrix) -> None:
    for part in ("heading", "row_names", "column_names"):
        if getattr(ours, part) != getattr(theirs, part):
            raise Disagreement(f"the {part.replace('_', ' ')} differ")
    for key in ours.bounds.keys() | theirs.bounds.keys():
        if not same_words(ours.bounds.get(key, []), theirs.bounds.get(key, [])):
            raise Disagreement(f"the bounds of {key} differ")
    if ours.entries.shape != theirs.entries.shape or not np.allclose(
        ours.entries, theirs.entries, rtol=1e-9, atol=1e-11
    ):
        raise Disagreement("the coefficients differ")


def renumbered_solution(solution: bytes, ours: Matrix, theirs: Matrix) -> bytes:
    """Our `-w` file, with glpsol's column numbers."""
    their_number = np.argsort(theirs.rank_of_column)[ours.rank_of_column].tolist()
    return re.sub(rb"(?m)^j (\d+)", lambda line: b"j %d" % their_number[int(line[1])], solution)


def objective(solution: Path) -> float:
    return float(re.findall(rb"(?m)^s .* (\S+)$", solution.read_bytes())[0])

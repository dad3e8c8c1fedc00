"""What a command line asks of a run, in terms that both commands share."""

import os
import re
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import NamedTuple

from mathprog_core.tables.devices import is_device
from mathprog_core.tables.paths import file_key

_LARGEST_SEED = 2**31 - 1


class Job(NamedTuple):
    """All that one command line asks for.

    `problem_files` and `solution_files` give a path for each flag, such as `wlp` or `output`.

    `settings` are the NAME=VALUE texts of `--set`. `name` and `maximize` replace the model's own. A
    `seed` of None asks for any.
    """

    model: str
    data: Sequence[str] = ()
    dsn: Sequence[str] = ()
    settings: Sequence[str] = ()
    seed: int | None = 1
    check: bool = False
    display: str | None = None
    log: str | None = None
    report: str | None = None
    problem_files: Mapping[str, str] = MappingProxyType({})
    solution_files: Mapping[str, str] = MappingProxyType({})
    read: str | None = None
    time_limit: float | None = None
    mip_gap: float | None = None
    relax: bool = False
    highs: Mapping[str, str] = MappingProxyType({})
    solver: str = "highs"
    solver_options: Mapping[str, str] = MappingProxyType({})
    name: str | None = None
    maximize: bool | None = None
    like_glpsol: bool = False
    save_solution: str | None = None
    save_only: Sequence[str] = ()
    skip_zeros: bool = False
    scenario: str | None = None
    table_options: Mapping[str, str] = MappingProxyType({})

    def clash(self) -> str | None:
        """A complaint, if an output would replace the model, a data file or another output.

        Or if it is a URL, whose password would become a folder's name.
        """
        taken = {_file_of(path): "an input" for path in (self.model, *self.data)}
        if self.save_solution:
            taken[_file_of(self.save_solution)] = "where solutions are stored"
        if self.read and self.read != self.solution_files.get("write"):
            taken[_file_of(self.read)] = "an input"
        files = *self.problem_files.values(), *self.solution_files.values()
        for path in filter(None, (self.display, self.log, self.report, *files)):
            if is_device(path):
                continue
            if re.match(r"[A-Za-z][\w+.-]+://", path):
                return f"{path} is a URL, where an output file is expected"
            if role := taken.get(file_key(path)):
                return f"{path} is {role}, and would be overwritten"
            taken[file_key(path)] = "another output too"
        return None


def _file_of(location: str) -> str:
    return file_key(location.removeprefix("sqlite:///"))


def any_seed() -> int:
    return int.from_bytes(os.urandom(4)) & _LARGEST_SEED


def parse_seed(text: str) -> int | None:
    """A 32-bit integer, or None for `?`. Raises ValueError."""
    if text == "?":
        return None
    if abs(seed := int(text)) > _LARGEST_SEED:
        raise ValueError(text)
    return seed


def parse_amount(text: str) -> float:
    """A number that is not negative. Raises ValueError."""
    if not (amount := float(text)) >= 0:
        raise ValueError(text)
    return amount

"""Data as it was given, from a data section, a table or a program, in columns of codes.

Whoever makes these has refused duplicates and text for numbers. The evaluator checks domains
and attributes, at an object's first use.
"""

from __future__ import annotations

from typing import NamedTuple, Protocol, TypeAlias

from mathprog_core.data.log import FaultLog
from mathprog_core.redaction import redact
from mathprog_core.source import Span
from mathprog_core.store.arrays import Array, Codes, Rows
from mathprog_core.store.symbols import Symbol, Symbols


class Origin(Protocol):
    """Where given records came from, for messages."""

    def locate(self, record: int) -> Span | str:
        """Where a record (from 0) stands: in a data section, or as in 'costs.csv, line 9'.

        The record -1 stands for the object's data as a whole.
        """


class GivenSet(NamedTuple):
    """Elemental sets. A simple set has one, and no `subscripts` or `owners`.

    `subscripts` has a column for each subscript, and a row for each elemental set. `components`
    has a row (record) for each tuple; `owners`, ascending, says which elemental set holds it.
    """

    components: list[Codes]
    origin: Origin
    subscripts: tuple[Codes, ...] = ()
    owners: Rows | None = None


class GivenParameter(NamedTuple):
    """The given members of a parameter, with a record for each.

    `values` are codes for a symbolic parameter, and else numbers.
    """

    subscripts: list[Codes]
    values: Array
    origin: Origin
    default: Symbol | None = None


Given: TypeAlias = GivenSet | GivenParameter


def source_name(given: Given) -> str:
    """Where an object's data is from, as in `plan.dat:4` or `d/cost.csv`."""
    return place_text(given.origin.locate(-1))


def place_text(place: Span | str) -> str:
    return f"{place.source.name}:{place.line}" if isinstance(place, Span) else place


def source_text(place: Span | str) -> str:
    """`place_text`, which says so of a value that a program or `--set` has given."""
    text = redact(place_text(place))
    return "an override: " * text.startswith(("the value given", "the data given")) + text


class ModelData:
    """The data of one run, by object name.

    `overriding` names objects whose data stands in place of any table's, and `overridden` those of
    them that the caller has given by name. `amendments` replace or add single members of a
    parameter, wherever its other data comes from. `default_sources` names the file of each default
    that has not come with the parameter's values. With a `fault_log`, faults in the data are noted
    there, and reading goes on. `holds` has the values at which a variable's members are fixed, and
    a 1 for a constraint's that are dropped. There a default is for all others, and NaN frees one.
    """

    def __init__(self, symbols: Symbols | None = None, fault_log: FaultLog | None = None) -> None:
        self.symbols = symbols or Symbols()
        self.given: dict[str, Given] = {}
        self.overriding: set[str] = set()
        self.fallbacks: set[str] = set()  # read from a column of their set's table
        self.overridden: set[str] = set()
        self.amendments: dict[str, GivenParameter] = {}
        self.holds: dict[str, GivenParameter] = {}
        self.default_sources: dict[str, str] = {}
        self.objective: str | None = None  # the one to optimise, in place of the first
        self.fault_log = fault_log

"""A table's checked records, and the sets and parameters that are made of them."""

from collections.abc import Callable, Collection, Sequence
from copy import copy
from functools import partial
from typing import Any

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import TableError
from mathprog_core.store.arrays import Array, Codes, Mask
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import has_value
from mathprog_core.tables.faults import (
    RecordFault,
    apply_missing,
    duplicate,
    find_faults,
    judge_formats,
    repeats,
)
from mathprog_core.tables.gathering import RawTable
from mathprog_core.tables.options import ReadingOptions
from mathprog_core.tables.places import Places
from mathprog_core.tables.stray_rows import RecordSearch, leave_out_padding
from mathprog_core.tables.text_keys import apply_text_options, warn_of_doubtful_keys
from mathprog_core.tables.wide import Wide, unpivot, value_columns


class Records:
    """A whole source, in which every record has a key of its own.

    `codes` has a column for each key and symbolic field (`NO_VALUE` where there is none), and
    `numbers` one for each numeric field (NaN). A field may be in both. Without `keys`, records
    may repeat. `yielded` is whatever a driver's `read` may return.

    With `wide`, there is one field besides the keys, and each cell that has a value is a record.
    Unless the source is taken `verbatim`, rows and keys that may not be meant draw warnings.
    The first fault is raised. Given a list of `faults`, all are added to it instead: a cell at
    fault then has no value, and a record without a key of its own is left out.
    """

    def __init__(
        self,
        source: str,
        yielded: Any,
        symbols: Symbols,
        *,
        keys: Sequence[str],
        symbolic: Collection[str] = (),
        numeric: Collection[str] = (),
        warn: Callable[[str], None],
        wide: Wide | None = None,
        verbatim: bool = True,
        options: ReadingOptions = ReadingOptions(),  # noqa: B008
        faults: list[RecordFault] | None = None,
    ) -> None:
        self._keys = keys
        value_fields = [*symbolic, *numeric]
        if wide:
            keys = wide.row_keys(keys)
            symbolic, numeric = ((), wide.members) if numeric else (wide.members, ())
        table = RawTable(source, yielded, symbols, keys, symbolic, numeric, warn)
        apply_text_options(table, options)
        apply_missing(table, options)
        records = np.ones(len(table), bool) if verbatim else RecordSearch(table, options).records
        self.has_left_out_rows = not records.all()
        if not verbatim:
            warn_of_doubtful_keys(table, records, options)
        headings = value_columns(table, records, wide) if wide else []
        for group in [headings] if wide else [[field] for field in numeric]:
            judge_formats(table, records, group)
        if options.padding is not None and numeric:
            across = {wide.key: wide.members} if wide else {}
            leave_out_padding(table, records, headings or [*numeric][:1], across, options)
        fields = [*keys, *(headings if wide else value_fields)]
        for fault in find_faults(table, records, fields, self._keys):
            if wide:
                fault = _in_long_table(fault, wide, self._keys, value_fields[0])
            _report(fault, faults)
        if wide:
            columns, values, self.places = unpivot(table, records, wide, headings)
            self.codes = {field: columns[wide.corner.get(field, field)] for field in self._keys}
            self.numbers: dict[str, Array] = {}
            (self.numbers if numeric else self.codes)[value_fields[0]] = values
        else:  # faults may have taken out more
            self._keep(table.places, table.codes, table.numbers, records)

    @staticmethod
    def joined(
        source: str, parts: "list[Records]", symbols: Symbols, faults: list[RecordFault] | None
    ) -> "Records":
        """Several files as one table. Each has been judged alone, but for keys that two have."""
        whole, places = copy(parts[0]), Places(source)
        for part in parts:
            places.add(len(part), partial(part.places.locate))
        whole.has_left_out_rows = any(part.has_left_out_rows for part in parts)
        codes = {f: np.concatenate([part.codes[f] for part in parts]) for f in whole.codes}
        numbers = {f: np.concatenate([part.numbers[f] for part in parts]) for f in whole.numbers}
        keys, kept = [codes[field] for field in whole._keys], np.ones(places.count, bool)
        for row, first in repeats(keys, kept) if keys else ():
            key = tuple(symbols.value(int(column[row])) for column in keys)
            _report(duplicate(key, whole._keys, places, row, first), faults)
            kept[row] = False
        whole._keep(places, codes, numbers, kept)
        return whole

    def _keep(
        self, places: Places, codes: dict[str, Codes], numbers: dict[str, Array], kept: Mask
    ) -> None:
        self.places, self.codes, self.numbers = places, codes, numbers
        if not kept.all():
            self.places = places.only(kept)
            self.codes = {field: column[kept] for field, column in codes.items()}
            self.numbers = {field: column[kept] for field, column in numbers.items()}

    def __len__(self) -> int:
        return self.places.count

    @property
    def key_columns(self) -> list[Codes]:
        return [self.codes[field] for field in self._keys]

    def given_set(self) -> GivenSet:
        return GivenSet(self.key_columns, self.places)

    def given_parameter(self, field: str, *, symbolic: bool) -> GivenParameter:
        """A record with no value in `field` gives no member, so that the default applies."""
        values = self.codes[field] if symbolic else self.numbers[field]
        if (kept := has_value(values)).all():
            return GivenParameter(self.key_columns, values, self.places)
        subscripts = [column[kept] for column in self.key_columns]
        return GivenParameter(subscripts, values[kept], self.places.only(kept))


def _report(fault: RecordFault, faults: list[RecordFault] | None) -> None:
    if faults is None:
        raise TableError(f"{fault.place}: {fault.problem}", None, fault.hint)
    faults.append(fault)


def _in_long_table(fault: RecordFault, wide: Wide, keys: Sequence[str], value: str) -> RecordFault:
    """A wide table's fault, with the key and the field that the model knows."""
    heading, down, across = fault.field or "", iter(fault.key), wide.across
    key = tuple(across[k].get(heading) if k in across else next(down, None) for k in keys)
    return fault._replace(key=key, field=value if heading in wide.members else fault.field)

"""Reads and writes tables through the core, without a model."""

import math
import os

import numpy as np

from mathprog_core.data.binding import Binding, bound_fields
from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.exchange import Exchange
from mathprog_io.plugin import Coded


class Tables:
    """An exchange that collects its display text in `shown` and its warnings in `warnings`."""

    def __init__(self):
        self.shown, self.warnings = [], []
        self.faults = None
        self.exchange = Exchange(self.warnings.append, None, self.shown.append, self.shown.append)

    def read(self, *arguments, keys=("k",), numeric=("v",), symbolic=()):
        """A tuple for each record: keys, symbolic fields, numeric fields. None is no value."""
        symbols = Symbols()
        records = self.records(arguments, keys, symbols, numeric, symbolic)
        columns = [
            [None if code == NO_VALUE else symbols.value(code) for code in records.codes[field]]
            for field in (*keys, *symbolic)
        ]
        for field in numeric:
            columns.append([None if math.isnan(x) else x for x in records.numbers[field].tolist()])
        return list(zip(*columns, strict=True))

    def records(self, arguments, keys, symbols, numeric, symbolic=()):
        """Faults go to `faults`, if that is a list."""
        fields = (*bound_fields(symbolic), *bound_fields(numeric, numeric))
        texts = list(map(os.fspath, arguments))
        binding = Binding.from_arguments(texts, keys=tuple(keys), fields=fields)
        with self.exchange.unit_of_work():
            records = self.exchange.open(binding).read(
                symbols, keeps_faults=self.faults is not None
            )
        if self.faults is not None:
            self.faults += records.faults
        return records

    def write(self, *arguments, **columns):
        batch = [
            Coded(values, np.arange(len(values)))
            if any(isinstance(value, str) for value in values)
            else np.array(values, float)
            for values in columns.values()
        ]
        self.exchange.write(output(arguments, columns), [batch])


def output(arguments, fields):
    """The binding of a `table OUT` statement."""
    texts = list(map(os.fspath, arguments))
    return Binding.from_arguments(texts, fields=bound_fields(list(fields)), is_output=True)


def contents(folder):
    """Everything under a folder, hidden files too: a file's text, or None for a folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_text("utf-8") if path.is_file() else None
        for path in folder.rglob("*")
    }

"""Reads and writes tables through the core, without a model."""

import math
import os

import numpy as np

from mathprog_core.store.symbols import Symbols
from mathprog_core.tables.columns import NO_VALUE
from mathprog_core.tables.connections import Connections
from mathprog_core.tables.exchange import Exchange
from mathprog_io.plugin import Coded


class Tables:
    """An exchange that collects its display text in `shown` and its warnings in `warnings`."""

    def __init__(self):
        self.shown, self.warnings = [], []
        self.exchange = Exchange(
            connections=Connections(environ={}),
            display=self.shown.append,
            notify=self.warnings.append,
            standard_output=self.shown.append,
        )

    def read(self, *arguments, keys=("k",), numeric=("v",), symbolic=()):
        """A tuple for each record: keys, symbolic fields, numeric fields. None is no value."""
        symbols = Symbols()
        records = self.exchange.read(
            list(map(os.fspath, arguments)), [*symbolic, *numeric], keys, symbols, numeric=numeric
        )
        columns = [
            [None if code == NO_VALUE else symbols.value(code) for code in records.codes[field]]
            for field in (*keys, *symbolic)
        ]
        for field in numeric:
            columns.append([None if math.isnan(x) else x for x in records.numbers[field].tolist()])
        return list(zip(*columns, strict=True))

    def write(self, *arguments, **columns):
        batch = [
            Coded(values, np.arange(len(values)))
            if any(isinstance(value, str) for value in values)
            else np.array(values, float)
            for values in columns.values()
        ]
        self.exchange.write(list(map(os.fspath, arguments)), list(columns), [batch])


def contents(folder):
    """Everything under a folder, hidden files too: a file's text, or None for a folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_text("utf-8") if path.is_file() else None
        for path in folder.rglob("*")
    }

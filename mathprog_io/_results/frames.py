"""Turns the members of a model object into a DataFrame."""

from typing import Any

import numpy as np
import pandas as pd

from mathprog_core.evaluation.objects.base import Members
from mathprog_core.store.arrays import Array, Codes, Numbers, objects
from mathprog_core.store.symbols import Symbols
from mathprog_core.syntax.statements import Declaration, Parameter, SetDeclaration
from mathprog_core.tables.columns import INFINITY
from mathprog_io._model.objects import key_names

_SOLUTION_COLUMNS = {"value": "val", "dual": "dual", "lb": "lb", "ub": "ub"}
_EXACT_BELOW = 2.0**53


def members_frame(
    declaration: Declaration, members: Members, symbols: Symbols, *, has_duals: bool
) -> pd.DataFrame:
    keys, fields = list(members.subscripts), {}
    if isinstance(declaration, SetDeclaration):
        keys += members.columns.values()
    elif isinstance(declaration, Parameter):
        fields = {"value": members.columns["value"]}
    else:
        fields = {name: members.columns[suffix] for name, suffix in _SOLUTION_COLUMNS.items()}
        if not has_duals:  # the language says 0, which would pass for a price
            fields["dual"] = np.full(len(fields["dual"]), np.nan)
    columns = dict(zip(key_names(declaration, fields), keys, strict=True)) | fields
    return pd.DataFrame({name: _column(array, symbols) for name, array in columns.items()})


def _column(array: Array, symbols: Symbols) -> Any:
    return _numbers(array) if array.dtype.kind == "f" else _symbols(array, symbols)


def _numbers(numbers: Numbers) -> Numbers:
    """The language's Infinity is the largest double. Adding 0 turns -0 into 0."""
    return np.where(abs(numbers) == INFINITY, np.copysign(np.inf, numbers), numbers + 0.0)


def _symbols(codes: Codes, symbols: Symbols) -> Any:
    """Text, integers or floats if all are of that kind, and otherwise objects."""
    values, ids = symbols.distinct(codes)
    kinds = set(map(type, values))
    if kinds == {float}:
        numbers = np.array(values)
        is_whole = ((numbers == numbers.round()) & (abs(numbers) < _EXACT_BELOW)).all()
        return (numbers.astype(np.int64) if is_whole else numbers)[ids]
    return pd.Index(objects(values), dtype=None if kinds == {str} else object).take(ids).array

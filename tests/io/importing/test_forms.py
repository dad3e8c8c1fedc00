"""Long, wide and DataFrame forms of the same data give the same matrix."""

import itertools
import tempfile
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import pytest
from hypothesis import HealthCheck, Phase, given, settings
from hypothesis import strategies as st

from mathprog_io import loads
from tests.support.data_tables import write_folder, write_workbook
from tests.support.effort import usually

SET_NAMES, DUMMIES = ["REGION", "TECH", "YEAR"], ["r", "t", "y"]
# Each kind of member, with some that are nearly the names of columns.
MEMBERS = st.one_of(
    st.lists(st.sampled_from(pool), min_size=1, max_size=4, unique=True)
    for pool in (
        ["Lyon", "Le Mans", "Zürich", "a,b", "region", "Value", "T"],
        [1, 2, 3, 4],
        [2030, 2035, 2040, 2050],
        ["2030-01-01", "2030-01-02", "2030-02"],
    )
)
VALUES = st.none() | st.integers(-3, 3) | st.integers(-(10**6), 10**6).map(lambda n: n / 8)


class Case(NamedTuple):
    sets: list
    cells: dict
    headings: list
    across: int
    order: list


@st.composite
def cases(draw):
    sets = draw(st.lists(MEMBERS, min_size=2, max_size=3))
    cells = {key: draw(VALUES) for key in itertools.product(*sets)}
    cells[next(iter(cells))] = draw(VALUES) or 0
    headings = [draw(st.sampled_from([SET_NAMES[k], DUMMIES[k]])) for k in range(len(sets))]
    across = draw(st.integers(0, len(sets) - 1))
    return Case(sets, cells, headings, across, draw(st.permutations(range(len(sets) + 1))))


def model_for(count, tables=""):
    domain = ", ".join(f"{DUMMIES[k]} in {SET_NAMES[k]}" for k in range(count))
    key = ",".join(DUMMIES[:count])
    sets = "".join(f"set {name};" for name in SET_NAMES[:count])
    return loads(
        f"{sets} param cost{{{domain}}} default 7; {tables} var x{{{domain}}};"
        f"s.t. c{{{domain}}}: x[{key}] >= cost[{key}];"
    )


def frames(case):
    """The long form with its columns in any order, and the wide one."""
    long = pd.DataFrame([(*key, value) for key, value in case.cells.items()], dtype=object)
    long.columns = [*case.headings, "value"]
    across = case.headings[case.across]
    down = [heading for heading in case.headings if heading != across]
    wide = long.pivot(index=down, columns=across, values="value").rename_axis(columns=None)
    return long.iloc[:, case.order], wide


def rows(matrix):
    return matrix.rows.to_dict("list")


@pytest.mark.slow
@settings(
    phases=[Phase.reuse, Phase.generate],  # shrinking would take minutes
    max_examples=usually(12, thorough=30),
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(cases())
def test_every_form_gives_the_same_matrix(case):
    count, (long, wide) = len(case.sets), frames(case)
    model, sets = model_for(count), dict(zip(SET_NAMES, case.sets, strict=False))
    expected = rows(model.matrix(sets | {"cost": case.cells}))
    assert expected["lb"] == [7 if value is None else value for value in case.cells.values()]
    for frame in (long, long.set_index(case.headings), wide, wide.reset_index()):
        assert rows(model.matrix(sets | {"cost": frame})) == expected

    set_tables = {name: pd.DataFrame({name: sets[name]}).to_csv(index=False) for name in sets}
    texts = [long.to_csv(index=False), long.to_csv(), wide.to_csv()]
    if case.across == count - 1:
        texts.append(wide.rename_axis(index=[None] * (count - 1)).to_csv())
    with tempfile.TemporaryDirectory() as folder:
        for text in texts:
            tables = set_tables | {"cost": text}
            assert rows(model.matrix(write_folder(tables, folder))) == expected
            assert rows(model.matrix(write_workbook(tables, Path(folder, "b.xlsx")))) == expected
        if case.headings[case.across].lower() in map(str.lower, map(str, case.sets[case.across])):
            return  # `wide=` refuses a table that has a column of the key's name
        path = Path(folder, "wide.csv")
        wide.to_csv(path)
        keys, across = ", ".join(case.headings), case.headings[case.across]
        statement = f"table w IN 'CSV' '{path}' 'wide={across}': [{keys}], cost;"
        assert rows(model_for(count, statement).matrix(sets)) == expected

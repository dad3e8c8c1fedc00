"""GLPK's four SQL examples run unchanged with --dsn."""

import re

import pytest

from mathprog_io._cli import main
from tests.support.parsing import GLPK_EXAMPLES, needs_examples
from tests.support.routes import require_odbc_driver

EXAMPLES = GLPK_EXAMPLES / "sql"
pytestmark = needs_examples


@pytest.fixture(params=["url", "odbc_string"])
def run_twice(request, mariadb, capsys):
    """Sets an example's tables up and runs it twice, so that its DELETE has work to do."""
    if request.param == "odbc_string":
        require_odbc_driver(mariadb.odbc_driver)

    def run(model):
        script = (EXAMPLES / f"{model.partition('_')[0]}.sql").read_text()
        mariadb.execute(*re.findall(r"(?m)^(?:CREATE TABLE|INSERT)[^;]*", script))
        dsn = getattr(mariadb, request.param)
        for _ in range(2):
            code = main.execute(["run", str(EXAMPLES / model), "--dsn", dsn])
            messages = capsys.readouterr().err
            assert code == 0, messages
        return messages

    return run


@pytest.mark.parametrize("model", ["transp_mysql.mod", "transp_odbc.mod"])
def test_transport(mariadb, run_twice, model):
    messages = run_twice(model)
    [(cost, cases, lanes)] = mariadb.execute(
        "SELECT SUM(QUANTITY * DIST * 0.09), SUM(QUANTITY), COUNT(*)"
        " FROM transp_result JOIN transp_dist USING (LOC1, LOC2)"
    )
    assert (cost, cases) == pytest.approx((153.675, 900))
    assert re.search(f"{lanes} rows.* table transp_result in .*{mariadb.name}", messages)


@pytest.mark.parametrize("model", ["sudoku_mysql.mod", "sudoku_odbc.mod"])
def test_sudoku(mariadb, run_twice, model):
    run_twice(model)
    for group in ("COL", "LIN", "(COL - 1) DIV 3, (LIN - 1) DIV 3"):
        query = f"SELECT GROUP_CONCAT(VAL ORDER BY VAL) FROM sudoku_solution GROUP BY {group}"
        assert mariadb.execute(query) == [("1,2,3,4,5,6,7,8,9",)] * 9
    givens = {row for row in mariadb.rows("sudoku") if row[-1]}
    assert givens <= set(mariadb.rows("sudoku_solution"))

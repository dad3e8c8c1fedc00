"""Blocks and batches, which hold semicolons and must reach the database in one piece.

No SQL Server or Oracle runs here, so these check what would be sent. MariaDB has blocks too.
"""

import pytest
from sqlalchemy.dialects import mssql, oracle

from mathprog_drivers.database.columns import Kind
from mathprog_drivers.database.links.alchemy import reflected_column, reported_dialect
from mathprog_drivers.database.script import Lexicon, parse_script
from mathprog_io.plugin import TableError
from tests.support.routes import Route

Y = "DECLARE @y int = 2030"


def sent(*arguments, lexicon=None):
    script = parse_script(arguments, lexicon or Lexicon())
    return [statement.text for statement in (*script.first, script.last)]


@pytest.mark.parametrize(
    "block",
    [
        "BEGIN p(?); END;",
        "begin p(1); begin q; exception when others then null; end; r(?); end;",
        "DECLARE n NUMBER := 1; m NUMBER; BEGIN p(n, ?); END;",
        "DECLARE PROCEDURE q IS BEGIN NULL; END q; BEGIN q; p(?); END;",
        "<<outer>> BEGIN FOR r IN c LOOP IF a THEN p(?); END IF; END LOOP; END outer;",
        "BEGIN CASE a WHEN 1 THEN p(CASE b WHEN 1 THEN 2 END); END CASE; q('end;'); END;",
        "BEGIN TRY p; END TRY BEGIN CATCH q; END CATCH;",
        "IF EXISTS (SELECT 1 FROM t) BEGIN p; q; END ELSE BEGIN BEGIN TRAN; r; END;",
    ],
)
def test_a_block_is_one_statement(block):
    assert sent(block) == sent(block.removesuffix(";")) == [block]
    assert sent(f"DELETE FROM t; {block}", "t") == ["DELETE FROM t", block, "t"]
    assert sent(*block.replace("; ", ";\0").split("\0")) == [block]


@pytest.mark.parametrize(
    "statements",
    [
        ["BEGIN", "DELETE FROM t", "END", "t"],
        ["BEGIN IMMEDIATE", "SELECT begin, end FROM t"],
        ["BEGIN ISOLATION LEVEL REPEATABLE READ", "t"],
        ["DECLARE c CURSOR FOR SELECT 1", "CLOSE c", "t"],
        ["SET @y = 1", "SELECT @y"],
    ],
)
def test_other_statements_stay_apart(statements):
    assert sent("; ".join(statements)) == statements


def test_a_batch_lasts_as_long_as_its_variables_are_used():
    query = "SELECT k FROM t WHERE y = @y"
    assert sent(f"{Y}; {query}") == sent(f"{Y};", f"{query};") == [f"{Y}; {query}"]
    assert parse_script([f"{Y}; {query}"], Lexicon()).last.is_query
    delete = "DELETE FROM t WHERE y = @y"
    assert sent("USE d;", f"{Y};", f"{delete};", "t") == ["USE d", f"{Y}; {delete}", "t"]


def test_a_template_does_not_repeat_the_rest_of_its_batch():
    delete, insert = "DELETE FROM t WHERE y = @y", "INSERT INTO t VALUES (@y, ?)"
    assert sent(f"{Y}; {delete}; {insert}") == [f"{Y}; {delete}", f"{Y}; {insert}"]
    for computed in ("DECLARE @y int = (SELECT max(y) FROM t)", f"{Y}; SELECT @y = max(y) FROM t"):
        with pytest.raises(TableError, match="computed again and again"):
            sent(f"{computed}; {insert}")


def test_each_database_gets_the_semicolons_that_it_needs():
    merge = "MERGE INTO t USING s ON (t.k = s.k) WHEN MATCHED THEN UPDATE SET v = ?"
    routine = "CREATE PROCEDURE p IS BEGIN NULL; END"
    sql_server, plsql = (reported_dialect(each.dialect()).lexicon for each in (mssql, oracle))
    assert sent(f"{merge};", lexicon=sql_server) == sent(merge, lexicon=sql_server) == [f"{merge};"]
    assert sent(f"WITH s AS (SELECT 1) {merge};", lexicon=sql_server)[0].endswith("?;")
    assert sent(f"{merge};", lexicon=plsql) == [merge]
    assert sent(f"{routine};", "t", lexicon=plsql) == [f"{routine};", "t"]


@pytest.mark.parametrize(
    ("module", "type_", "kind", "length", "scale"),
    [
        (oracle, oracle.NUMBER(10, 2), Kind.DECIMAL, None, 2),
        (oracle, oracle.NUMBER(10), Kind.DECIMAL, None, 0),
        (oracle, oracle.NUMBER(), Kind.DECIMAL, None, None),
        (oracle, oracle.BINARY_DOUBLE(), Kind.DOUBLE, None, None),
        (oracle, oracle.BINARY_FLOAT(), Kind.SINGLE, None, None),
        (oracle, oracle.FLOAT(binary_precision=126), Kind.DOUBLE, None, None),
        (oracle, oracle.VARCHAR2(20), Kind.TEXT, 20, None),
        (oracle, oracle.DATE(), Kind.OTHER, None, None),  # It keeps the time of day.
        (mssql, mssql.MONEY(), Kind.DECIMAL, None, 4),
        (mssql, mssql.DECIMAL(9, 3), Kind.DECIMAL, None, 3),
        (mssql, mssql.REAL(), Kind.SINGLE, None, None),
        (mssql, mssql.NVARCHAR(7, collation="Latin1_General_CI_AS"), Kind.TEXT, 7, None),
        (mssql, mssql.NVARCHAR(), Kind.TEXT, None, None),
    ],
)
def test_what_a_reflected_column_holds(module, type_, kind, length, scale):
    column = reflected_column("c", type_, module.dialect())
    assert (column.kind, column.length, column.scale) == (kind, length, scale)


def test_a_block_runs_for_each_row(mariadb):
    route = Route("SQL", mariadb)
    route.seed([])
    block = "BEGIN NOT ATOMIC DECLARE n INT DEFAULT 2; INSERT INTO t VALUES (?, n * 3); END;"
    route.put(block, k=["a", "b"])
    assert mariadb.rows("t") == [("a", 6), ("b", 6)]

import pytest

from mathprog_core.errors import TableError
from mathprog_core.tables.connections import Connections

A, B = "sqlite:///a.db", "postgresql://u:hunter2@h/b?options=x"
SPELT_OUT = "Database=glpk;UID=glpk;PWD=hunter2"


@pytest.mark.parametrize(
    ("dsn", "environment", "written", "used"),
    [
        ([], "", SPELT_OUT, SPELT_OUT),
        ([B], "", SPELT_OUT, B),
        ([B], "", "plan", B),
        (["DSN=x;UID=u"], "", A, "DSN=x;UID=u"),
        (["sqlite:///a.db?x=file://y"], "", "plan", "sqlite:///a.db?x=file://y"),
        ([f"plan={B}", A], "", "plan", B),
        ([f"plan={B}", A], "", "other", A),
        ([f"plan={B}"], "", SPELT_OUT, SPELT_OUT),
        (["plan=DSN=x;UID=u"], "", "plan", "DSN=x;UID=u"),
        (["plan=Server=h;Database=d"], "", "plan", "Server=h;Database=d"),
        ([f"plan={SPELT_OUT}"], "", "plan", SPELT_OUT),
        ([f"plan={SPELT_OUT}"], "", A, A),
        (["PWD=user=1;DSN=x"], "", "plan", "PWD=user=1;DSN=x"),
        ([], A, "plan", A),
        ([], f"plan={A}", "plan", A),
        ([], A, SPELT_OUT, SPELT_OUT),
        ([], A, B, B),
        ([B], A, "plan", B),
        ([f"plan={B}"], A, "plan", B),
        ([f"plan={B}"], A, "other", A),
    ],
)
def test_which_connection_is_used(dsn, environment, written, used):
    assert Connections(dsn, {"MATHPROG_IO_DSN": environment}).resolve(written) == used


def test_one_connection_in_two_spellings_is_not_a_fold():
    connections = Connections([A], {})
    assert connections.resolve(SPELT_OUT) == A
    assert connections.resolve("uid=glpk; PWD=hunter2;Database=glpk;") == A


@pytest.mark.parametrize(
    ("dsn", "environment", "written", "message"),
    [
        ([A], "", [SPELT_OUT, B], "--dsn without a name would fold .*Database=glpk.*h/b"),
        ([A], "", ["sales", "plan"], "would fold two different connections"),
        ([], A, ["sales", "plan"], "MATHPROG_IO_DSN would fold"),
        ([], "", ["plan"], "no database is given for the connection 'plan'"),
        ([f"plans={A}"], "", ["plan"], "Did you mean plans"),
        ([], "", ["mysql:/u:hunter2@h/d"], "no database is given"),
        ([A, B], "", [], "given twice without a name"),
        ([f"x={A}", f"x={B}"], "", [], "given twice for x"),
        (["u:hunter2@h/d"], "", [], "--dsn is neither a URL nor a connection string"),
        ([], "plan.db", ["plan"], "MATHPROG_IO_DSN is neither"),
    ],
)
def test_refusals(dsn, environment, written, message):
    with pytest.raises(TableError, match=message) as failure:
        list(map(Connections(dsn, {"MATHPROG_IO_DSN": environment}).resolve, written))
    assert "hunter2" not in str(failure.value)

"""How SQL differs between databases, whichever library carries it.

To add a database, subclass `Dialect` in a file of its own here, and list it in `_DIALECTS`.
dialects/firebird.py is the smallest example.
"""

import re
from collections.abc import Callable
from importlib import import_module

from mathprog_drivers.database.dialects.base import Dialect
from mathprog_drivers.database.script import Lexicon

# By the name that SQLAlchemy or an ODBC driver gives the database, in lower case. Only the one
# that a run needs is loaded.
_DIALECTS = {
    "duckdb": "duckdb.DuckDb",
    "firebird": "firebird.Firebird",
    "mariadb": "mysql.MySql",
    "mysql": "mysql.MySql",
    "postgresql": "postgresql.PostgreSql",
    "sqlite": "sqlite.Sqlite",
}
# SQLAlchemy cannot be asked, and many of its dialects take a rollback without doing one.
_WITH_TRANSACTIONS = ("mssql", "oracle", "cockroachdb", "redshift", "ibm_db_sa", "db2", "hana")


def known_dialect(product: str) -> Dialect | None:
    """The dialect for a library's name of the database."""
    path = _DIALECTS.get(product.lower().partition(".")[0], "")  # as in firebird.fdb
    module, _, name = path.partition(".")
    return getattr(import_module(f"{__name__}.{module}"), name)() if path else None


class ReportedDialect(Dialect):
    """A database without a dialect of ours. Its name settles what its library cannot report."""

    def __init__(
        self,
        product: str,
        quotes: str,
        fold: Callable[[str], str],
        text_type: str,
        number_type: str,
        has_transactions: bool | None = None,
        ddl_commits: bool | None = None,
    ) -> None:
        self.quotes, self.fold = quotes, fold
        self.text_type, self.number_type = text_type, number_type
        if has_transactions is None:
            has_transactions, ddl_commits = product in _WITH_TRANSACTIONS, product != "mssql"
        self.has_transactions, self.ddl_commits = has_transactions, bool(ddl_commits)
        # Without transactions, a second connection gains nothing, and may wait for our own locks.
        self.creates_apart = self.ddl_commits and has_transactions
        if re.search("(?i)mssql|sql server", product):
            self.lexicon = Lexicon(terminated=r"(?:.*[;)]\s*)?MERGE\s[^;]*\Z")
        elif re.search("(?i)oracle", product):
            self.lexicon = Lexicon(terminated=r"CREATE\b.*;\s*END(?:\s+\S+)?\Z")

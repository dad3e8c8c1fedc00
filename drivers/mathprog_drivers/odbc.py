"""The ODBC (or iODBC) table driver."""

from mathprog_drivers.database.driver import ARGUMENTS, DatabaseDriver


class OdbcDriver(DatabaseDriver):
    """Any database with an ODBC driver, by a connection string such as DSN=plan;UID=me."""

    usage = f"CONNECTION-STRING {ARGUMENTS}"

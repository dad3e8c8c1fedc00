"""Any ODBC data source, through pyodbc."""

import codecs
import os
import re
from collections.abc import Callable, Sequence
from contextlib import closing
from decimal import Decimal
from typing import Any

import numpy as np

from mathprog_drivers.database.address import Mode, OdbcString, Tls, is_tls_key
from mathprog_drivers.database.columns import Column, declared_column
from mathprog_drivers.database.dialects import Dialect, ReportedDialect, known_dialect
from mathprog_drivers.database.links import Link, one_line
from mathprog_drivers.database.links.sqlite import SqliteLink
from mathprog_io.plugin import TableError, install_command

try:
    import pyodbc
except ImportError as error:
    raise TableError(
        f"ODBC is not available: {error}",
        None,
        f"Install pyodbc ({install_command('pyodbc')}) and the driver manager: apt install unixodbc"
        " on Debian and Ubuntu, dnf install unixODBC on Fedora, brew install unixodbc on macOS.",
    ) from None

_PACKAGES = {
    "sqlite": "libsqliteodbc",
    "maria|mysql|maodbc": "odbc-mariadb",
    "postgres|psql": "odbc-postgresql",
    "mdb|access": "odbc-mdbtools",
    "sql server|freetds": "tdsodbc, or Microsoft's msodbcsql18",
}
# Without these psqlODBC holds a whole result in memory, gives booleans as text, and lets the
# server take the parameter in 2 * ? for an integer.
_FOR_PSQLODBC = ("UseDeclareFetch=1", "Fetch=10000", "BoolsAsChar=0", "UseServerSidePrepare=0")
_TLS_OFF = ("", "0", "false", "no", "disabled", "preferred")
_TLS_KEYS = {
    "maria|maodbc": (
        "ssl(?:ca|capath|cert|key|cipher|crl|crlpath|verify|fp|fplist)|forcetls"
        "|tls(?:version|peerfp|peerfplist|keypwd)",
        "FORCETLS=1, and to check the server also SSLVERIFY=1;SSLCA=FILE",
    ),
    "mysql|myodbc": (
        "ssl-?(?:mode|ca|capath|cert|key|cipher|crl|crlpath|verify)|tls-versions|no_tls_1_.",
        "SSLMODE=REQUIRED, or SSLMODE=VERIFY_IDENTITY;SSLCA=FILE",
    ),
    "postgres|psql": (
        "sslmode",
        "SSLmode=require, or SSLmode=verify-full;pqopt={sslrootcert=FILE}",
    ),
}


class OdbcLink(Link):
    long_integer = Decimal

    def catalogue(self, table: Sequence[str]) -> list[Column]:
        names = dict(zip(("table", "schema", "catalog"), reversed(table), strict=False))
        with self.cursor() as cursor:
            rows = cursor.columns(**names).fetchall()
        # The catalogue takes the name as a pattern, and may answer for several schemas.
        rows = [row for row in rows if row[2].casefold() == table[-1].casefold()]
        return [_reported_column(*row[3:9]) for row in rows if row[:3] == rows[0][:3]]

    @staticmethod
    def explain(error: Exception) -> str:
        """Without the names of the layers that the message came through."""
        message = one_line(str(error.args[-1] if isinstance(error, pyodbc.Error) else error))
        return re.sub(r"^(?:\[[^\]]*\] ?)+| \(-?\d+\) \(SQL\w+\).*", "", message) or message


class MySqlOdbcLink(OdbcLink):
    # MySQL 8.4 makes a number of any text in a prepared statement, even in strict mode.
    refuses_text_as_number = False
    counts_matches = False

    def converter(self, column: Sequence[Any]) -> Callable[[list[Any]], Any] | None:
        """A driver may show the single-precision 0.1 as 0.10000000149."""
        if column[1] is float and column[3] < 15:
            return lambda cells: [cell and float(f"{cell:.6g}") for cell in cells]
        return None


class MdbToolsLink(OdbcLink):
    """An Access file, through the free driver of MDB Tools.

    That puts a Single's four bytes in place of a double, and drops an Integer's sign.
    """

    def converter(self, column: Sequence[Any]) -> Callable[[list[Any]], Any] | None:
        if column[1] is int and column[3] == 2:
            return lambda cells: [n and (n + 2**15) % 2**16 - 2**15 for n in cells]
        return None

    def check_writable(self) -> None:
        raise TableError("the ODBC driver of MDB Tools can only read")


def _single(data: bytes | None) -> float | None:
    return None if data is None else float(str(np.frombuffer(data, f"f{len(data)}")[0]))


def connect_odbc(address: OdbcString, create: bool, encoding: str | None) -> Link:
    pyodbc.pooling = False  # A pooled connection would stay open through the solve.
    pyodbc.native_uuid = True  # Otherwise in capitals, unlike through the other libraries.
    try:
        if "sqlite" in _driver_name(address).lower():
            return _sqlite_behind(address, create)
        _check_tls_keys(address)
        connection = _open(address)
        product = connection.getinfo(pyodbc.SQL_DBMS_NAME)
        if product == "SQLite":  # The driver's name did not tell.
            connection.close()
            return _sqlite_behind(address, create)
        if (dialect := known_dialect(product)) and product == "PostgreSQL":
            connection.close()
            connection = _open(address, *_FOR_PSQLODBC)
            # The driver sets this on connecting, and a pooler would pass it on to others.
            connection.execute("RESET extra_float_digits").commit()
        if encoding or dialect:
            _set_encoding(connection, encoding or "utf-8")
        dialect = dialect or _reported_dialect(connection)
        kind = MySqlOdbcLink if product.lower() in ("mysql", "mariadb") else OdbcLink
        if product.startswith("MDBTOOLS"):
            kind = MdbToolsLink
            connection.add_output_converter(pyodbc.SQL_FLOAT, _single)
        link = kind(connection, dialect, pyodbc.Error, "qmark")
        if any(is_tls_key(k) and v.lower() not in _TLS_OFF for k, v in address.settings.items()):
            link.require_tls(Tls(Mode.REQUIRED))
        return link
    except (pyodbc.Error, ValueError) as error:
        hint = _install_hint(address) if re.search("IM00[23]|open lib", str(error)) else ""
        hint = _garbling_hint(address) or hint
        file = address.settings.get("dbq", "")
        if file.lower().endswith((".mdb", ".accdb")) and not os.path.exists(file):
            hint = f"There is no file {file}."
        raise TableError(f"cannot connect: {OdbcLink.explain(error)}", None, hint) from None


def _open(address: OdbcString, *defaults: str) -> Any:
    added = (each for each in defaults if each.partition("=")[0].lower() not in address.settings)
    text = ";".join([address.text.rstrip(";"), *added])
    try:
        return pyodbc.connect(text)
    except pyodbc.Error as error:
        if "SQLSetConnnectAttr" not in str(error) and "SQL_ATTR_AUTOCOMMIT" not in str(error):
            raise
    return pyodbc.connect(text, autocommit=True)  # a driver without transactions


def _check_tls_keys(address: OdbcString) -> None:
    """ODBC drivers pass over keys that they do not know, and connect in plain text."""
    for drivers, (known, how) in _TLS_KEYS.items():
        if re.search(drivers, _driver_name(address).lower()):
            for key in filter(is_tls_key, address.settings):
                if not re.fullmatch(known, key):
                    raise TableError(f"this ODBC driver would ignore {key}", None, f"Write {how}.")
            return


def _sqlite_behind(address: OdbcString, create: bool) -> SqliteLink:
    """Let ODBC find the file, then open it directly.

    SQLite's ODBC driver rounds doubles to 15 digits, guesses a column's type from its first row,
    and can take a query that failed midway for a finished one.
    """
    settings = address.settings
    file = settings.get("database", "")
    sources = [f"{key}={settings[key]};" for key in ("dsn", "filedsn") if key in settings]
    # unixODBC would garble a file's name outside ASCII, so one that is given is kept from it.
    if file in ("", ":memory:"):
        file, checks_keys = _opened_by(_open(address, f"NoCreat={0 if create else 1}"))
    elif sources and "fksupport" not in settings:
        _, checks_keys = _opened_by(pyodbc.connect(f"{sources[0]}Database=:memory:"))
    else:
        checks_keys = settings.get("fksupport", "0").startswith(tuple("1YyTt"))
    link = SqliteLink(file, create=create)
    link.settings = ["PRAGMA foreign_keys = on"] if checks_keys else []
    return link


def _opened_by(connection: Any) -> tuple[str, bool]:
    """The file of a connection to SQLite, and whether it checks foreign keys. It is then closed."""
    with closing(connection):
        file = connection.execute("PRAGMA database_list").fetchone()[2]
        return file or "", int(connection.execute("PRAGMA foreign_keys").fetchone()[0]) == 1


def _driver_name(address: OdbcString) -> str:
    if "dsn" in address.settings:
        sources = {name.lower(): driver for name, driver in pyodbc.dataSources().items()}
        return str(sources.get(address.settings["dsn"].lower(), ""))
    return address.settings.get("driver", "")


def _set_encoding(connection: Any, encoding: str) -> None:
    try:
        codecs.lookup(encoding)
    except LookupError:
        connection.close()
        raise TableError(f"encoding={encoding} is not an encoding that Python knows") from None
    connection.setencoding(encoding=encoding)
    connection.setdecoding(pyodbc.SQL_CHAR, encoding=encoding)
    connection.setdecoding(pyodbc.SQL_WCHAR, encoding=encoding)


def _reported_dialect(connection: Any) -> Dialect:
    def type_name(*codes: int) -> str:
        with closing(connection.cursor()) as cursor:
            for code in codes:
                for name, _, size, _, _, parameters, *_ in cursor.getTypeInfo(code).fetchall():
                    is_sized = parameters and code not in (pyodbc.SQL_DOUBLE, pyodbc.SQL_FLOAT)
                    return f"{name}({min(size or 255, 1000)})" if is_sized else str(name)
        return "TEXT"

    def info(code: int) -> Any:
        """Access's free driver answers few questions."""
        try:
            return connection.getinfo(code)
        except pyodbc.Error:
            return 0

    transactions = 0 if connection.autocommit else info(pyodbc.SQL_TXN_CAPABLE)
    folds = {1: str.upper, 2: str.lower}  # SQL_IC_UPPER, SQL_IC_LOWER
    return ReportedDialect(
        connection.getinfo(pyodbc.SQL_DBMS_NAME),
        quotes=connection.getinfo(pyodbc.SQL_IDENTIFIER_QUOTE_CHAR).strip() * 2,
        fold=folds.get(info(pyodbc.SQL_IDENTIFIER_CASE), str),
        text_type=type_name(pyodbc.SQL_WVARCHAR, pyodbc.SQL_VARCHAR),
        number_type=type_name(pyodbc.SQL_DOUBLE, pyodbc.SQL_FLOAT),
        ddl_commits=transactions != 2,  # SQL_TC_ALL
        has_transactions=transactions != 0,  # SQL_TC_NONE
    )


def _reported_column(name: str, code: int, declared: str, size: int, _: int, scale: int) -> Column:
    standard = {
        pyodbc.SQL_REAL: "real",
        **dict.fromkeys((pyodbc.SQL_DOUBLE, pyodbc.SQL_FLOAT), "double"),
        **dict.fromkeys((pyodbc.SQL_INTEGER, pyodbc.SQL_SMALLINT, pyodbc.SQL_BIGINT), "int"),
        **dict.fromkeys((pyodbc.SQL_DECIMAL, pyodbc.SQL_NUMERIC), f"decimal({size},{scale})"),
    }
    return declared_column(name, standard.get(code, declared))._replace(declared=declared)


def _garbling_hint(address: OdbcString) -> str:
    if os.name == "nt" or address.text.isascii():
        return ""
    if not address.settings.get("dsn", "").isascii():
        return "unixODBC may not find a data source whose name is outside ASCII. Rename it."
    if "ansi" in _driver_name(address).lower():
        return "unixODBC may garble settings outside ASCII for an ANSI driver. Use the Unicode one."
    return ""


def _install_hint(address: OdbcString) -> str:
    wanted = _driver_name(address)
    if not wanted:
        where = "Define the data source in odbc.ini, or in Windows' ODBC settings."
        return f"{where} Defined: {', '.join(pyodbc.dataSources()) or 'none'}."
    package = next((p for key, p in _PACKAGES.items() if re.search(key, wanted.lower())), None)
    return (
        f"Install the ODBC driver {wanted}"
        + (f" (on Debian and Ubuntu: apt install {package})" if package else "")
        + f", or name one that is installed: {', '.join(pyodbc.drivers()) or 'there is none'}."
    )

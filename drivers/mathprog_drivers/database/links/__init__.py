"""One open connection, through whichever library suits its address."""

import re
from contextlib import suppress

from mathprog_drivers.database.address import SQLITE_SCHEMES, Address, OdbcString, Url, is_tls_key
from mathprog_drivers.database.links.base import Link
from mathprog_io.plugin import Table


def connect(table: Table, address: Address, create: bool, borrowed: list[object]) -> Link:
    """A connection that is set up. `create` allows a missing SQLite or DuckDB file to be made.

    `borrowed` lists the connections that the session has from a lent Engine.
    """
    if isinstance(address, OdbcString):
        from mathprog_drivers.database.links.odbc import connect_odbc

        link = connect_odbc(address, create, table.options.get("encoding"))
    elif table.engine is not None:
        from mathprog_drivers.database.links.alchemy import connect_lent

        link = connect_lent(table.engine, borrowed, create)
    else:  # The run owns the transaction.
        ignored = [key for key, _ in address.query if key.lower() == "autocommit"]
        query = tuple(pair for pair in address.query if pair[0] not in ignored)
        link = _link_to(address._replace(query=query), create)
        link.ignored_keys = [*link.ignored_keys, *ignored]
    try:
        with link.explained():
            link.identity = link.set_up()
    except BaseException:
        link.close()
        raise
    return link


def _link_to(address: Url, create: bool) -> Link:
    """SQLAlchemy takes longer to import than most runs take in all, so SQLite, DuckDB, and plain
    MySQL and PostgreSQL addresses go straight to the library that it would choose."""
    if address.scheme in SQLITE_SCHEMES:
        from mathprog_drivers.database.links.sqlite import connect_sqlite

        return connect_sqlite(address, create=create)
    # A prefix such as md: names a service, and not a file.
    if address.scheme == "duckdb" and not re.match(r"\w\w+:", address.database or ""):
        from mathprog_drivers.database.links.duckdb import DuckDbLink

        return DuckDbLink(address, create=create)
    is_mysql = address.scheme.removesuffix("+pymysql") in ("mysql", "mariadb")
    if is_mysql and all(key == "unix_socket" or is_tls_key(key) for key, _ in address.query):
        from mathprog_drivers.database.links.mysql import connect_mysql

        return connect_mysql(address)
    is_postgresql = address.scheme.removesuffix("+psycopg") in ("postgresql", "postgres")
    # Only SQLAlchemy reads several hosts from `?host=a:1&host=b:2`, or says what to install.
    hosts = [value for key, value in address.query if key == "host"]
    if is_postgresql and len(hosts) < 2 and ":" not in "".join(hosts):
        with suppress(ImportError):
            from mathprog_drivers.database.links.postgresql import connect_postgresql

            return connect_postgresql(address)
    from mathprog_drivers.database.links.alchemy import connect_alchemy

    return connect_alchemy(address)

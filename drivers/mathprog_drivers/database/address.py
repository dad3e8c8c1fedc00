"""Reads a connection: a URL, an ODBC connection string, or glpsol's MySQL string."""

import re
from collections.abc import Mapping
from typing import Any, NamedTuple
from urllib.parse import parse_qsl, unquote

from mathprog_drivers.database.tls import is_tls_key
from mathprog_io.plugin import Table, TableError

SQLITE_SCHEMES = ("sqlite", "sqlite+pysqlite")

_ODBC_KEYS = {"dsn", "driver", "filedsn"}
_SHOWN_KEYS = ("dsn", "filedsn", "driver", "server", "servername", "port", "database", "dbq")
_SETTING = r"([^=;]*+)=(?:\s*\{((?:[^}]|\}\})*+)\}\s*(?=;|\Z)|([^;]*))|[^;]+"


class Url(NamedTuple):
    scheme: str
    user: str | None = None
    password: str | None = None
    host: str | None = None
    port: int | None = None
    database: str | None = None
    query: tuple[tuple[str, str], ...] = ()

    @property
    def secrets(self) -> list[str]:
        inner = _settings(dict(self.query).get("odbc_connect", ""))
        return [self.password or "", *_passwords(dict(self.query)), *_passwords(inner)]

    def __repr__(self) -> str:
        """Without the password, and without the query, where one may hide."""
        host = f"[{self.host}]" if ":" in (self.host or "") else self.host or ""
        user = f"{self.user}@" if self.user else ""
        port = f":{self.port}" if self.port else ""
        return f"{self.scheme}://{user}{host}{port}/{self.database or ''}"


class OdbcString(NamedTuple):
    """An ODBC connection string. `settings` has the keys of `text` in lower case."""

    text: str
    settings: Mapping[str, str]

    @property
    def secrets(self) -> list[str]:
        return _passwords(self.settings)

    def __repr__(self) -> str:
        shown = (key for key in _SHOWN_KEYS if key in self.settings)
        return ";".join(f"{key.upper()}={self.settings[key]}" for key in shown)


class LentEngine(NamedTuple):
    """A SQLAlchemy Engine of the caller's. Its `url` only serves messages.

    `borrowed` lists the connections that were taken through this address and are still out.
    """

    engine: Any
    url: Url
    borrowed: list[Any]

    @property
    def secrets(self) -> list[str]:
        return self.url.secrets

    def __repr__(self) -> str:
        return repr(self.url)


Address = Url | OdbcString | LentEngine


def address_of(table: Table) -> Address:
    address = parse_address(table.location)
    if table.engine is not None and isinstance(address, Url):
        return LentEngine(table.engine, address, [])
    return address


def parse_address(connection: str) -> Url | OdbcString:
    if url := re.fullmatch(r"(?s)\s*([A-Za-z][\w+.-]*)://(.*?)", connection.rstrip()):
        return _parse_url(url[1].lower(), url[2])
    settings = _settings(connection)
    if _ODBC_KEYS & settings.keys():
        return OdbcString(connection, settings)
    if {"database", "server", "uid", "socket"} & settings.keys():
        return _mysql_url(settings)
    raise TableError(
        "the connection is not a URL, and has none of the keys DSN, DRIVER, Server and Database",
        None,
        "Write it like sqlite:///plan.db, DSN=plan, or Server=host;Database=plan;UID=user.",
    )


def _settings(text: str) -> dict[str, str]:
    """As in ODBC, braces protect a value, and the first of two equal keys counts."""
    settings: dict[str, str] = {}
    for key, braced, plain in re.findall(_SETTING, text):
        key = key.strip().lower()
        plain = plain if key in ("pwd", "password") else plain.strip()
        settings.setdefault(key, braced.replace("}}", "}") or plain)
    return settings


def _passwords(settings: Mapping[str, str]) -> list[str]:
    return [value for key, value in settings.items() if re.search("(?i)pwd|passw", key)]


def _mysql_url(settings: Mapping[str, str]) -> Url:
    return Url(
        "mysql",
        settings.get("uid", settings.get("user")),
        settings.get("pwd", settings.get("password")),
        settings.get("server", settings.get("host")),
        _port(settings.get("port")),
        settings.get("database"),
        tuple(
            ("unix_socket" if key == "socket" else key, value)
            for key, value in settings.items()
            if key == "socket" or is_tls_key(key)
        ),
    )


def _parse_url(scheme: str, rest: str) -> Url:
    """A password may hold `@`, `/` and `?` unescaped: it runs to the last `@` before the query."""
    if scheme in SQLITE_SCHEMES:
        file, _, query = rest.partition("?")
        if file and not file.startswith("/"):
            raise TableError(
                "a SQLite URL has three slashes before the file",
                None,
                "" if "@" in file else f"Write {scheme}:///{file}.",
            )
        return Url(scheme, database=unquote(file[1:]) or None, query=tuple(parse_qsl(query)))
    login = ""
    if not re.match(r"/|[\w.-]*(?::\d+)?/[^@?]*\?\w+=", rest):
        found = re.match(r"(?s)([^/]*)@(?=[^@/]*/[^@?]*\?\w+=)", rest) or re.match(
            "(?s)(.*)@", rest
        )
        if found:
            login, rest = found[1], rest[found.end() :]
    user, has_password, password = login.partition(":")
    rest, _, query = rest.partition("?")
    place, _, database = rest.partition("/")
    host, _, port = place.rpartition(":") if re.search(r":[^\]]*\Z", place) else (place, "", "")
    return Url(
        scheme,
        unquote(user) or None,
        unquote(password) if has_password else None,
        unquote(host.strip("[]")) or None,
        _port(port),
        unquote(database) or None,
        tuple(parse_qsl(query)),
    )


def _port(text: str | None) -> int | None:
    if not text:
        return None
    if not re.fullmatch("[0-9]{1,5}", text) or int(text) > 65535:
        # Not shown: when a URL lacks its @, what stands here is the password.
        raise TableError("the connection's port is not a number from 0 to 65535")
    return int(text)

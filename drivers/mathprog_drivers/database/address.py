"""Reads a connection: a URL, an ODBC connection string, or glpsol's MySQL string.

TLS to MySQL may be asked for in any of the spellings that its many clients have. A key that looks
like one for TLS is honoured or refused. It is never passed over.
"""

import os
import re
from collections.abc import Iterable, Mapping
from enum import IntEnum
from typing import NamedTuple
from urllib.parse import parse_qsl, unquote

from mathprog_io.plugin import TableError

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

    def __repr__(self) -> str:
        shown = (key for key in _SHOWN_KEYS if key in self.settings)
        return ";".join(f"{key.upper()}={self.settings[key]}" for key in shown)


Address = Url | OdbcString


def parse_address(connection: str) -> Address:
    if url := re.fullmatch(r"(?s)\s*([A-Za-z][\w+.-]*)://(.*?)", connection.rstrip()):
        return _parse_url(url[1].lower(), url[2])
    settings = _settings(connection)
    if _ODBC_KEYS & settings.keys():
        return OdbcString(connection, settings)
    if {"database", "server", "uid", "socket"}.isdisjoint(settings):
        raise TableError(
            "the connection is not a URL, and has none of the keys DSN, DRIVER, Server and"
            " Database",
            None,
            "Write it like sqlite:///plan.db, DSN=plan, or Server=host;Database=plan;UID=user.",
        )
    passed_on = [key for key in settings if key == "socket" or is_tls_key(key)]
    return Url(
        "mysql",
        settings.get("uid", settings.get("user")),
        settings.get("pwd", settings.get("password")),
        settings.get("server", settings.get("host")),
        _port(settings.get("port")),
        settings.get("database"),
        tuple(("unix_socket" if key == "socket" else key, settings[key]) for key in passed_on),
    )


def secrets_of(address: Address) -> list[str]:
    """Its passwords, also those in a URL's query and in an ODBC string there."""
    if isinstance(address, OdbcString):
        pairs = list(address.settings.items())
    else:
        inner = _settings(dict(address.query).get("odbc_connect", ""))
        pairs = [("password", address.password or ""), *address.query, *inner.items()]
    return [value for key, value in pairs if re.search("(?i)pwd|passw", key)]


def _settings(text: str) -> dict[str, str]:
    """As in ODBC, braces protect a value, and the first of two equal keys counts."""
    settings: dict[str, str] = {}
    for key, braced, plain in re.findall(_SETTING, text):
        key = key.strip().lower()
        plain = plain if key in ("pwd", "password") else plain.strip()
        settings.setdefault(key, braced.replace("}}", "}") or plain)
    return settings


def _parse_url(scheme: str, rest: str) -> Url:
    """A password may hold `@`, `/` and `?` unescaped: it runs to the last `@` before the query."""
    if scheme in SQLITE_SCHEMES:
        file, _, query = rest.partition("?")
        if file and not file.startswith("/"):
            message = "a SQLite URL has three slashes before the file"
            raise TableError(message, None, "" if "@" in file else f"Write {scheme}:///{file}.")
        keys = tuple(parse_qsl(query, keep_blank_values=True))
        return Url(scheme, database=unquote(file[1:]) or None, query=keys)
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


class Mode(IntEnum):
    """The levels of TLS that can be asked for.

    As `mysql --ssl-mode` names them. Each promises all that the ones before it do.
    """

    DISABLED = 0
    PREFERRED = 1
    REQUIRED = 2
    VERIFY_CA = 3
    VERIFY_IDENTITY = 4


class Tls(NamedTuple):
    """A request for TLS.

    `version` is the oldest release of the protocol that will do, such as TLSv1_3.
    """

    mode: Mode = Mode.PREFERRED
    ca: str | None = None
    capath: str | None = None
    cert: str | None = None
    key: str | None = None
    keypassword: str | None = None
    cipher: str | None = None
    version: str | None = None


# Keys and values are compared in lower case, and without spaces, hyphens and underscores.
_MODES = {mode.name.lower().replace("_", ""): mode for mode in Mode} | {
    "none": Mode.DISABLED,
    "disable": Mode.DISABLED,
    "prefer": Mode.PREFERRED,
    "require": Mode.REQUIRED,
    "verifyfull": Mode.VERIFY_IDENTITY,
}
_TRUTHS = dict.fromkeys(("true", "yes", "on", "1"), True)
_TRUTHS |= dict.fromkeys(("false", "no", "off", "0"), False)
_SWITCHES = {  # the mode when the key is true, and when it is false
    "ssl|tls|usessl|encrypt": (Mode.REQUIRED, Mode.DISABLED),
    "requiressl|forcetls": (Mode.REQUIRED, Mode.PREFERRED),
    "ssldisabled": (Mode.DISABLED, Mode.REQUIRED),
    "sslverifycert|verifyservercertificate": (Mode.VERIFY_CA, Mode.PREFERRED),
    "sslverify(?:identity|servercert)?|sslcheckhostname": (Mode.VERIFY_IDENTITY, Mode.PREFERRED),
}
_TEXTS = {
    "sslca|sslrootcert|cacertificatefile": "ca",
    "sslcapath": "capath",
    "sslcert": "cert",
    "sslkey": "key",
    "sslkeypassword|sslpassword": "keypassword",
    "sslcipher": "cipher",
    "tlsversions?": "version",
}
_HOW = (
    "Write ssl_mode=REQUIRED, VERIFY_CA or VERIFY_IDENTITY, with any of ssl_ca, ssl_capath,"
    " ssl_cert, ssl_key, ssl_key_password, ssl_cipher and tls_version."
)


def is_tls_key(key: str) -> bool:
    return re.search("ssl|tls|encrypt|certificate", _plain(key)) is not None


def requested_tls(settings: Iterable[tuple[str, str]]) -> Tls:
    """What a URL's query or a connection string asks for. Other keys are left alone."""
    modes: list[Mode] = []
    texts: dict[str, str] = {}
    chooses_checks = False
    for key, value in settings:
        if not is_tls_key(key) or not value:
            continue
        if field := next((f for k, f in _TEXTS.items() if re.fullmatch(k, _plain(key))), None):
            texts[field] = value
        else:
            modes.append(_mode(key, value))
            chooses_checks |= re.search("mode|verify|check", _plain(key)) is not None
    if "ca" in texts or "capath" in texts:
        modes.append(Mode.VERIFY_CA if chooses_checks else Mode.VERIFY_IDENTITY)
    elif texts:
        modes.append(Mode.REQUIRED)
    if Mode.DISABLED in modes and max(modes) >= Mode.REQUIRED:
        raise TableError("the connection both asks for TLS and turns it off", None, _HOW)
    mode = Mode.DISABLED if Mode.DISABLED in modes else max(modes, default=Mode.PREFERRED)
    for field in texts.keys() & {"ca", "capath", "cert", "key"}:
        texts[field] = os.path.expanduser(texts[field])
        if not os.path.exists(texts[field]):
            raise TableError(f"there is no file {texts[field]}, which ssl_{field} names")
    if listed := texts.get("version"):
        found = [re.fullmatch(r"(?:tlsv?)?1\.?([23])", _plain(each)) for each in listed.split(",")]
        if not any(found):
            raise TableError(f"tls_version can be TLSv1.2 or TLSv1.3, not {listed}")
        texts["version"] = f"TLSv1_{min(each[1] for each in found if each)}"
    return Tls(mode, **texts)


def tls_hint(message: str) -> str:
    """What to write after a library's message on a failed connection, if that concerns TLS."""
    if re.search("(?i)(?:hostname|address) mismatch|verify server identity|match host", message):
        return (
            "The certificate does not name this host; one that MySQL made itself names none."
            " To check only who signed it, add ssl_mode=VERIFY_CA."
        )
    if "Missing Authority Key Identifier" in message:
        return (
            "From Python 3.13, this library refuses the certificates that MySQL makes itself."
            " A plain mysql:// URL takes them."
        )
    if re.search("(?i)certificate.verify.failed", message):
        return (
            "Name the authority that signed the server's certificate with ssl_ca=FILE. For one"
            " that MySQL made itself, that is ca.pem in its data folder."
        )
    if re.search("(?i)insecure transport", message):
        return "Add ssl_mode=REQUIRED."
    return ""


def _mode(key: str, value: str) -> Mode:
    if _plain(key) == "sslmode":
        if _plain(value) not in _MODES:
            raise TableError(f"{key} cannot be {value}", None, _HOW)
        return _MODES[_plain(value)]
    for keys, (if_true, if_false) in _SWITCHES.items():
        if re.fullmatch(keys, _plain(key)):
            if _plain(value) not in _TRUTHS:
                raise TableError(f"{key} must be true or false", None, _HOW)
            return if_true if _TRUTHS[_plain(value)] else if_false
    raise TableError(f"the TLS setting {key} cannot be honoured", None, _HOW)


def _plain(text: str) -> str:
    return re.sub(r"[\s_-]", "", text.lower())

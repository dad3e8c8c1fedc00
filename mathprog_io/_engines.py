"""Turns SQLAlchemy's `Engine` and `URL` into the text that stands for a database everywhere else.

SQLAlchemy is slow to import, and nobody can hold one of its objects before it has been.
"""

from __future__ import annotations

import sys
from typing import TYPE_CHECKING, TypeAlias

from mathprog_core.tables.connections import EngineLocation

if TYPE_CHECKING:
    import sqlalchemy
    from typing_extensions import TypeIs

EngineOrUrl: TypeAlias = "sqlalchemy.Engine | sqlalchemy.URL"


def is_engine_or_url(value: object) -> TypeIs[EngineOrUrl]:
    library = sys.modules.get("sqlalchemy")
    return library is not None and isinstance(value, library.Engine | library.URL)


def database_location(database: EngineOrUrl) -> str:
    """The URL as text. For an Engine, that text is an `EngineLocation`, which carries it."""
    import sqlalchemy

    if isinstance(database, sqlalchemy.Engine):
        return EngineLocation(_url_text(database.url), database)
    return _url_text(database)


def refuse_connection_object(value: object) -> None:
    """Explain why an open connection, a session or an asyncio engine will not do."""
    kinds = {kind.__name__ for kind in type(value).__mro__}
    if "AsyncEngine" in kinds:
        raise TypeError("an AsyncEngine cannot be used; pass a plain Engine or a URL")
    if "Session" in kinds or any(kind.lower().endswith("connection") for kind in kinds):
        raise TypeError(
            f"an open {type(value).__name__} cannot be used, since a run begins and ends its own"
            " transactions; pass a SQLAlchemy Engine or a URL"
        )


def _url_text(url: sqlalchemy.URL) -> str:
    """`str(url)` stars the password, and whether it escapes the database depends on the release."""
    from urllib.parse import quote, urlencode

    login = quote(url.username or "", safe="")
    if url.password is not None:
        login += ":" + quote(str(url.password), safe="")
    host = f"[{url.host}]" if ":" in (url.host or "") else quote(url.host or "", safe="")
    port = f":{url.port}" if url.port else ""
    database = "".join(quote(sign) if sign in "%?@" else sign for sign in url.database or "")
    query = f"?{urlencode(url.query, doseq=True)}" if url.query else ""
    return f"{url.drivername}://{login}{'@' * bool(login)}{host}{port}/{database}{query}"

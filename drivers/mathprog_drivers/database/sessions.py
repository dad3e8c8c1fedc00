"""One session for each database in a unit of work, however its connection is spelt."""

from functools import partial

from mathprog_drivers.database.address import Address
from mathprog_drivers.database.dialects import Identity
from mathprog_drivers.database.links import connect
from mathprog_drivers.database.links.base import Link
from mathprog_drivers.database.session import Session
from mathprog_io.plugin import Table, TableError

_OWN_LOCK_SECONDS = 30


class _Directory:
    """A unit's sessions. It is a `Transaction` only so that the unit keeps it."""

    def __init__(self) -> None:
        self.sessions: list[Session] = []
        self.by_location: dict[str, Session] = {}

    def prepare(self) -> None:
        pass

    def commit(self) -> None:
        pass

    def rollback(self) -> None:
        pass


def join_session(table: Table, address: Address, *, create: bool) -> Session:
    """The unit's session on this database. A new spelling connects once to learn which it is."""
    directory = table.unit.join(_Directory, _Directory)
    if session := directory.by_location.get(table.location):
        table.unit.join(session.identity, lambda: session).revive()
        return session
    opened = partial(_open, address, create, table.options.get("encoding"))
    link, found = opened()
    identity = found or Identity(table.location)
    new = Session(
        link, identity, lambda: opened()[0], repr(address), table.unit, directory.sessions
    )
    joined = directory.by_location[table.location] = table.unit.join(identity, lambda: new)
    joined.waiter.shorten(link.lock_timeout)
    if joined is not new:
        link.close()
        joined.revive()
        return joined
    directory.sessions.append(new)
    rivals = [each for each in directory.sessions if each.identity.database == identity.database]
    if len(rivals) > 1:
        for each in rivals:
            each.waiter.shorten(_OWN_LOCK_SECONDS)  # One may come to wait for the other.
        table.unit.warn(
            f"{new.place} is used with two different logins, which cannot share a"
            " transaction: neither sees the other's writes, and they commit one after the other"
        )
    return new


def _open(address: Address, create: bool, encoding: str | None) -> tuple[Link, Identity | None]:
    link = connect(address, create=create, encoding=encoding)
    try:
        return link, link.set_up()
    except BaseException as error:
        link.close()
        if isinstance(error, link.errors):
            raise TableError(link.explain(error)) from None
        raise

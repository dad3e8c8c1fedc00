"""Finds table drivers by name, among installed packages and those registered in this process."""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from importlib import import_module
from typing import NamedTuple, TypeVar

from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.tables.contract import API_VERSION, Driver, TargetKind
from mathprog_core.tables.failures import missing_package, reason

GROUP = "mathprog_io.drivers"
_OWN_PACKAGE = "mathprog-io"
_YIELDING = ("json", "delta")  # others had drivers of these names before we did

_T = TypeVar("_T")


class DriverListing(NamedTuple):
    """One line of the list of drivers.

    `driver` is None if it cannot be used, and `problem` then says why.
    """

    name: str
    package: str
    driver: Driver | None
    problem: str


class _KnownDriver(NamedTuple):
    name: str
    package: str
    reference: str  # module:attribute


_registered: dict[str, tuple[str, Driver]] = {}
_entries_by_path: dict[tuple[str, ...], list[_KnownDriver]] = {}


def register_driver(name: str, driver: type[Driver] | Driver, *, replace: bool = False) -> None:
    """Offer a driver to this process's models. A name in use is refused, unless `replace`."""
    key = name.casefold()
    if not replace and (key in _registered or not all(map(_yields, _entries_named(name)))):
        hint = "Choose another name, or pass replace=True."
        raise TableError(f"there is already a table driver named {name}", None, hint)
    _registered[key] = name, _checked(driver, f"the {name} driver")


def load_driver(name: str) -> Driver:
    """The driver of this name, in any letter case. Only its own module is imported."""
    if name.casefold() in _registered:
        return _registered[name.casefold()][1]
    entries = _entries_named(name)
    if not entries:
        known = sorted({entry.name for entry in _entries()} | {n for n, _ in _registered.values()})
        raise TableError(
            f"there is no table driver named {name!r}",
            None,
            nearest_name_hint(name, known),
            f"The drivers are: {', '.join(known)}." if known else "",
        )
    if len({entry.reference for entry in entries}) > 1:
        packages = " and ".join(entry.package for entry in entries)
        message = f"the packages {packages} each provide a table driver named {name}"
        raise TableError(message, None, "Uninstall one of them.")
    return _load(entries[0], _checked)


def target_kind_of(name: str) -> TargetKind | None:
    """An older driver may have another use for the attribute's name."""
    kind = load_driver(name).target_kind
    return kind if isinstance(kind, TargetKind) else None


def offers(name: str, method: str) -> bool:
    """Whether the driver has this optional method, and not something else of that name."""
    found = getattr(load_driver(name), method)
    try:
        inspect.signature(found).bind("table")
    except (TypeError, ValueError):
        return False
    return getattr(found, "__func__", None) is not getattr(Driver, method)


def claiming_driver(claims: Callable[[TargetKind], bool], what: str) -> str | None:
    """The driver whose places include `what`. Another package's wins over a built-in one."""

    def is_claimant(driver: object) -> bool:
        kind = getattr(driver, "target_kind", None)
        return isinstance(kind, TargetKind) and claims(kind)

    def claimants(*, are_own: bool) -> Iterator[tuple[str, str]]:
        # The class is asked, since a driver that lacks its library still has its claim.
        for entry in _entries():
            is_meant = (entry.package == _OWN_PACKAGE) == are_own
            with suppress(TableError):  # `mathprog-io drivers` tells why a driver does not load
                if is_meant and _load(entry, lambda found, _: is_claimant(found)):
                    yield entry.reference, entry.name

    found = [name for name, driver in _registered.values() if is_claimant(driver)]
    found = found or list(dict(claimants(are_own=False)).values())
    if len(found) > 1:
        message = f"the drivers {' and '.join(found)} each take {what} for their own"
        raise TableError(message, None, "Uninstall one of them.")
    return found[0] if found else next((name for _, name in claimants(are_own=True)), None)


def list_drivers() -> list[DriverListing]:
    """Every driver, by name. This imports them all."""
    listings = [
        DriverListing(name, "(this process)", driver, "") for name, driver in _registered.values()
    ]
    for name, package, _ in _entries(thorough=True):
        if name.casefold() not in _registered:
            try:
                listings.append(DriverListing(name, package, load_driver(name), ""))
            except TableError as error:
                listings.append(DriverListing(name, package, None, error.message))
    return sorted(listings, key=lambda listing: listing.name.casefold())


def _load(entry: _KnownDriver, convert: Callable[[object, str], _T]) -> _T:
    title = f"the {entry.name} driver (from {entry.package})"
    module, _, attribute = entry.reference.partition(":")
    try:
        found: object = import_module(module)
        for part in filter(None, attribute.split(".")):
            found = getattr(found, part)
        return convert(found, title)
    except TableError:
        raise
    except (Exception, SystemExit) as error:
        absent = error.name if isinstance(error, ModuleNotFoundError) else None
        if absent and absent.partition(".")[0] != module.partition(".")[0]:
            message = f"{title} lacks a dependency: {missing_package(absent)}"
        else:
            cause = f"no module {absent}" if absent else reason(error)
            message = f"{title} failed to load: {cause}"
    raise TableError(message)


def _checked(found: object, title: str) -> Driver:
    version = getattr(found, "api_version", API_VERSION)
    if version != API_VERSION:
        raise TableError(
            f"{title} is written for version {version} of the driver API, "
            f"and this mathprog-io has version {API_VERSION}",
            None,
            "Upgrade whichever of the two is older.",
        )
    if isinstance(found, type) and issubclass(found, Driver):
        return found()
    if isinstance(found, Driver):
        return found
    raise TableError(f"{title} is not a subclass of mathprog_io.plugin.Driver")


def _entries_named(name: str) -> list[_KnownDriver]:
    for thorough in (False, True):
        if found := [e for e in _entries(thorough) if e.name.casefold() == name.casefold()]:
            break
    return found


def _entries(thorough: bool = False) -> list[_KnownDriver]:
    """Importing importlib.metadata takes longer than reading most tables, so plain folders are
    searched without it. A `thorough` search uses it, and so sees archives and new installs."""
    path = tuple(sys.path)
    if thorough:
        from importlib.metadata import distributions

        texts = ((each, each.read_text("entry_points.txt") or "") for each in distributions())
        packages = ((each.name or "?", text) for each, text in texts if GROUP in text)
        _entries_by_path[path] = _parsed(packages)
    elif path not in _entries_by_path:
        _entries_by_path[path] = _parsed(_packages_in_folders())
    entries = _entries_by_path[path]
    taken = {*_registered, *(entry.name.casefold() for entry in entries if not _yields(entry))}
    return [entry for entry in entries if not (_yields(entry) and entry.name.casefold() in taken)]


def _yields(entry: _KnownDriver) -> bool:
    return entry.package == _OWN_PACKAGE and entry.name.casefold() in _YIELDING


def _packages_in_folders() -> Iterator[tuple[str, str]]:
    for folder in filter(os.path.isdir, (each or "." for each in sys.path)):
        for name in os.listdir(folder) if os.access(folder, os.R_OK) else ():
            if name.endswith((".dist-info", ".egg-info")):
                path = os.path.join(folder, name, "entry_points.txt")
                with suppress(OSError), open(path, "rb") as stream:
                    package = name.rpartition(".")[0].partition("-")[0]
                    yield package, stream.read().decode(errors="replace")


def _parsed(packages: Iterator[tuple[str, str]]) -> list[_KnownDriver]:
    """Our entries in each package's entry_points.txt. As in importing, the first copy counts."""
    texts: dict[str, str] = {}
    for spelling, text in packages:
        texts.setdefault(spelling.lower().replace("_", "-").replace(".", "-"), text)
    entries = []
    for package, text in texts.items():
        for line in map(str.strip, text.partition(f"[{GROUP}]")[2].splitlines()):
            if line.startswith("["):
                break
            name, equals, reference = line.partition("=")
            if equals and not line.startswith("#"):
                reference = "".join(reference.partition("[")[0].split())
                entries.append(_KnownDriver(name.strip(), package, reference))
    return entries

"""Reads files and lists folders, wherever they are. A zip archive serves as a folder."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

from mathprog_core.errors import TableError
from mathprog_core.storage import remote
from mathprog_core.storage.addresses import file_name, folder_of, scheme_of, within, without_query
from mathprog_core.storage.compression import Archive, suffix_for, suffix_of_file
from mathprog_core.storage.held_files import retry_if_held
from mathprog_core.storage.remote import FOLDER

_FILE = "file"  # the version of a file that is not remote


class Snapshot:
    """The files of one unit of work. A remote one is fetched once, and kept in memory.

    A file that is missing is a `FileNotFoundError`, and a fault in an archive a `TableError`.
    """

    def __init__(self) -> None:
        self._listings: dict[str, dict[str, str] | None] = {}
        self._versions: dict[str, str | None] = {}
        self._contents: dict[str, bytes] = {}
        self._archives: dict[str, Archive | None] = {}

    def close(self) -> None:
        """Let go of the memory, and of the archives' files."""
        for known in self._listings, self._versions, self._contents, self._archives:
            known.clear()

    def is_on_disk(self, location: str) -> bool:
        """Whether the operating system can find this, if it is there."""
        return not scheme_of(location) and not self.member(location)

    def names(self, folder: str) -> list[str] | None:
        """What a folder or an archive holds, in order. None if this is neither."""
        entries = self._entries(folder)
        return None if entries is None else sorted(entries)

    def is_plain_file(self, location: str) -> bool:
        return self._entries(location) is None and self.version(location) is not None

    def exists(self, location: str) -> bool:
        return self._entries(location) is not None or self.version(location) is not None

    def version(self, location: str, action: str = "read") -> str | None:
        """As it was when the unit first asked. See `remote`."""
        if member := self.member(location):
            archive, path = member
            return _FILE if path in archive.members else FOLDER if path in archive.folders else None
        if not scheme_of(location):
            is_there = os.path.exists(location)
            return FOLDER if os.path.isdir(location) else _FILE if is_there else None
        if self._listings.get(location.rstrip("/")) is not None:
            return FOLDER
        if location not in self._versions:
            if self._is_listed(location):
                return (self._listings[folder_of(location)] or {}).get(file_name(location))
            self._versions[location] = remote.version(location, action)
        return self._versions[location]

    def content(self, location: str) -> bytes:
        if self.is_on_disk(location):
            with retry_if_held(lambda: open(location, "rb")) as file:
                return file.read()
        if (version := self.version(location)) in (None, FOLDER):
            raise OSError(21, "it is a folder") if version else FileNotFoundError(2, "no such file")
        if member := self.member(location):
            with _naming(location):
                return member[0].read(member[1])
        self.fetch([location])
        return self._contents[location]

    def fetch(self, locations: Sequence[str]) -> None:
        """Download these at once. They must be of one age with those listed beside them."""
        urls = [
            url
            for url in locations
            if scheme_of(url) and url not in self._contents and not self.member(url)
            if self.version(url) not in (None, FOLDER)
        ]
        new: dict[str, bytes] = {}
        with suppress(FileNotFoundError):  # one has gone, which is a change
            new = dict(zip(urls, remote.at_once(remote.download, urls), strict=True))
        listed = {folder_of(url) for url in urls if self._is_listed(url)}
        beside = [url for url in self._contents if folder_of(url) in listed]
        for url in self.changed([*urls, *beside]) or urls[len(new) :]:
            # A web server may give the same content another version each time.
            if not (new and remote.is_web(url) and remote.holds(url, new[url])):
                message = f"{url} was replaced while this run was reading it or those beside it"
                hint = "The run would have had some old data and some new. Run it again."
                raise TableError(message, None, hint)
        self._contents |= new

    def changed(self, urls: Sequence[str]) -> list[str]:
        """Those that no longer have their `version`."""
        listed = [url for url in urls if url not in self._versions]
        folders = list({folder_of(url) for url in listed})
        listings = dict(zip(folders, remote.at_once(remote.listing, folders), strict=True))
        now = {url: (listings[folder_of(url)] or {}).get(file_name(url)) for url in listed}
        now |= {url: remote.version(url) for url in set(urls) - now.keys()}
        return [url for url in urls if now[url] != self.version(url)]

    def matching(self, pattern: str) -> list[str]:
        """The files that a pattern fits: `*` is any part of a name, and `**` any folders."""
        found = re.fullmatch(r"([^*]*[/\\]|)([^/\\*]*\*[^/\\]*)[/\\]?(.*)", pattern)
        if not found or remote.is_web(pattern):
            return [pattern] if self.version(pattern) not in (None, FOLDER) else []
        folder, step, rest = found.groups()
        fits = re.compile(re.escape(step).replace(r"\*", ".*"), re.I * (os.name == "nt")).fullmatch
        files = self.matching(within(folder, rest)) if step == "**" and rest else []
        for name, version in sorted((self._entries(folder or os.curdir) or {}).items()):
            if not fits(name) or name.startswith((".", "~$")):
                continue
            if rest and version == FOLDER:
                below = f"**/{rest}" if step == "**" else rest
                files += self.matching(within(within(folder, name), below))
            elif not rest and version != FOLDER:
                files.append(within(folder, name))
        return files

    def copy(self, location: str, path: str) -> None:
        """Put a file, or a folder with all that is below it, at a path on the disk."""
        if (version := self.version(location)) == FOLDER:
            os.mkdir(path)
            # No name may lead out of the folder, on any system. Arrow reads the escapes back.
            names = [name for name in self.names(location) or () if name.strip(". ")]
            self.fetch([within(location, name) for name in names])
            for name in names:
                safe = re.sub(r'[\\:*?"<>|]', lambda sign: f"%{ord(sign[0]):X}", name)
                self.copy(within(location, name), os.path.join(path, safe))
        elif version:
            content = self.content(location)
            with open(path, "wb") as file:
                file.write(content)

    def member(self, location: str, *, may_be_whole: bool = False) -> tuple[Archive, str] | None:
        """The archive that holds this, and its path there."""
        path = without_query(location)
        for end in re.finditer(r"[/\\]+(?=[^/\\])" + r"|[/\\]*\Z" * may_be_whole, path):
            name = path[: end.start()] + location[len(path) :]
            is_download = end.end() == len(path) and remote.is_web(name)  # it may have any name
            is_likely = path[: end.start()].lower().endswith(".zip") or is_download
            if archive := self._archive(name) if is_likely else self._archives.get(name):
                return archive, archive.path_of(path[end.end() :].replace("\\", "/").strip("/"))
        return None

    def _archive(self, location: str) -> Archive | None:
        if location not in self._archives:
            version, archive = None, None
            # A web server may refuse data.zip, and serve data.zip/content.
            with suppress(*[TableError] * remote.is_web(location)):
                version = self.version(location)
            with _naming(location):
                if version not in (None, FOLDER) and self.is_on_disk(location):
                    archive = Archive(location) if suffix_of_file(location) == ".zip" else None
                elif version not in (None, FOLDER) and suffix_for(self.content(location)) == ".zip":
                    archive = Archive(self.content(location))
            self._archives[location] = archive
        return self._archives[location]

    def _entries(self, folder: str) -> dict[str, str] | None:
        """Each name's version."""
        if member := self.member(folder, may_be_whole=True):
            folders = member[0].folders
            inside = folders.get(member[1], {}).items()
            return {name: FOLDER if path in folders else _FILE for name, path in inside} or None
        if not scheme_of(folder):
            if not os.path.isdir(folder):
                return None
            with suppress(OSError), os.scandir(folder) as entries:  # a driver words that
                return {each.name: FOLDER if each.is_dir() else _FILE for each in entries}
            return {}
        if (folder := folder.rstrip("/")) not in self._listings:
            # Asked to list a file, s3fs lists all that is beside it.
            is_file = "." in file_name(folder) and self.version(folder) != FOLDER
            can_list = not (is_file or remote.is_web(folder))
            self._listings[folder] = remote.listing(folder) if can_list else None
        return self._listings[folder]

    def _is_listed(self, url: str) -> bool:
        return folder_of(url) in self._listings and "?" not in url and not remote.is_web(url)


@contextmanager
def _naming(location: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, PermissionError) as error:
        raise TableError(f"cannot read {location}: {error}") from None


CURRENT: ContextVar[Snapshot | None] = ContextVar("snapshot", default=None)


def files() -> Snapshot:
    """The snapshot of the unit of work that is under way, or else one for the caller alone."""
    return CURRENT.get() or Snapshot()

"""Tells a file's URL from a path, and takes either apart."""

import os
import posixpath
import re
from contextlib import suppress

PACKAGES = {
    **dict.fromkeys(("s3", "s3a"), "s3fs"),
    **dict.fromkeys(("http", "https"), "aiohttp"),
    **dict.fromkeys(("gs", "gcs"), "gcsfs"),
    **dict.fromkeys(("az", "abfs", "abfss"), "adlfs"),
}
"""What fsspec needs for each of the usual schemes."""

_DATABASES = ("sqlite", "duckdb", "postgres", "mysql", "mariadb", "mssql", "oracle", "firebird")
# A scheme has two letters or more: C://data is a path. fsspec chains schemes with `::`.
_SCHEME = r"\s*(?:\w+::)*([A-Za-z][\w+.-]+)://"
_AS_A_PATH = r"([A-Za-z][\w+.-]+):[/\\](?![/\\])(.*)"


def scheme_of(location: str) -> str:
    """In lower case. A path has none."""
    return found[1].lower() if "://" in location and (found := re.match(_SCHEME, location)) else ""


def is_file_url(location: str) -> bool:
    """Whether this is the URL of a file or folder, where it might also be a database's."""
    scheme = scheme_of(location)
    if scheme and scheme not in PACKAGES and not scheme.startswith(_DATABASES):
        with suppress(ImportError):
            import fsspec

            return scheme in fsspec.available_protocols()
    return scheme in PACKAGES


def normalized(location: str) -> str:
    """A `file://` URL as a path, and any other URL as it was before a `Path` dropped a slash."""
    spoilt = ":" in location[2:] and re.fullmatch(_AS_A_PATH, location)
    if spoilt and (spoilt[1] in PACKAGES or not os.path.isdir(f"{spoilt[1]}:")):
        location = f"{spoilt[1]}:{'///' if spoilt[1] == 'file' else '//'}{spoilt[2]}"
        location = location.replace(os.sep, "/")
    if not (scheme := scheme_of(location)):
        return location
    if scheme != "file":
        return re.sub(r"\A\s*([^:]+)", lambda found: found[1].lower(), location)
    from urllib.request import url2pathname

    path = re.sub(r"(?i)\A\s*file://(?:localhost(?=/)|/?(?=[a-z]:)|(?=/))|\A\s*file:", "", location)
    return url2pathname(path)


def without_query(location: str) -> str:
    return location.partition("?")[0] if scheme_of(location) else location


def file_name(location: str) -> str:
    return os.path.basename(without_query(location).rstrip(f"/{os.sep}"))


def folder_of(location: str) -> str:
    return os.path.dirname(without_query(location))


def within(folder: str, name: str) -> str:
    """As `os.path.join`. A URL keeps its query at the end, and a name that is a URL stays one."""
    if scheme_of(name):
        return name
    if not scheme_of(folder) or os.path.isabs(name):
        return os.path.join(folder, name)
    start, mark, query = folder.partition("?")
    scheme, _, path = start.partition("://")
    path = posixpath.normpath(posixpath.join(path, name.replace(os.sep, "/")))
    return f"{scheme}://{path}{mark}{query}"

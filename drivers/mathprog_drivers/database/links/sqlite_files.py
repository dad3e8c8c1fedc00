"""From a SQLite URL to its file, and from the file to the URI that SQLite opens."""

import os
import re
from pathlib import PurePath
from urllib.parse import quote

from mathprog_drivers.database.address import Url

_ON_WINDOWS = os.name == "nt"


def file_of(url: Url, *, windows: bool = _ON_WINDOWS) -> str:
    """By analogy with Unix, people put four slashes before a drive too."""
    file = url.database or ""
    return file[1:] if windows and re.match(r"/[A-Za-z]:[/\\]", file) else file


def file_uri(path: PurePath) -> str:
    """`path` is absolute. SQLite refuses the host that `as_uri` makes of `\\\\server\\share`."""
    text = path.as_posix()
    if path.drive:
        text = re.sub(r"^//\?/(?:(UNC/)|)", lambda found: "//" if found[1] else "", text)
    return f"file://{'' if text.startswith('/') else '/'}{quote(os.fsencode(text), safe='/:')}"


def path_hint(*, windows: bool = _ON_WINDOWS) -> str:
    absolute = "sqlite:///C:/data/plan.db" if windows else "sqlite:////data/plan.db"
    return f"sqlite:///plan.db is in the current folder, and {absolute} is absolute."

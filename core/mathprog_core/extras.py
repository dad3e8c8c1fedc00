"""The command that adds a missing optional package to this installation.

mathprog-io itself is not on PyPI, so no command here may ask an index for it by name.
"""

import os
import re
import sys
from typing import Any


def install_command(*packages: str) -> str:
    """What to type to install `packages` beside mathprog-io, under pip, pipx or uv."""
    wanted = " ".join(map(_quoted, packages))
    if os.path.exists(os.path.join(sys.prefix, "pipx_metadata.json")):
        return f"pipx inject {_quoted(os.path.basename(sys.prefix))} {wanted}"
    if command := _uv_tool_command(packages):
        return command
    from importlib.util import find_spec

    if find_spec("pip") is None and _is_made_by_uv():
        return f"uv pip install --python {_quoted(sys.executable)} {wanted}"
    return f"{_quoted(sys.executable)} -m pip install {wanted}"


def _uv_tool_command(packages: tuple[str, ...]) -> str | None:
    """uv forgets whatever a tool's last install did not name, so the command repeats it all."""
    import tomllib

    try:
        with open(os.path.join(sys.prefix, "uv-receipt.toml"), "rb") as stream:
            tool, *others = tomllib.load(stream)["tool"]["requirements"]
    except (OSError, ValueError, KeyError):
        return None
    if not _origin(tool):
        return None
    words = ["uv", "tool", "install", *["--editable"] * ("editable" in tool), _requirement(tool)]
    for package in (*map(_requirement, others), *packages):
        words += ["--with", package]
    return " ".join(map(_quoted, words))


def _origin(entry: dict[str, Any]) -> str | None:
    """The URL of a requirement in uv's receipt, unless it came from an index."""
    from pathlib import Path

    if path := entry.get("directory") or entry.get("editable") or entry.get("path"):
        return Path(path).absolute().as_uri()
    if git := entry.get("git"):
        url, _, query = git.partition("#")[0].partition("?")
        revision = re.search(r"(?:^|&)(?:rev|branch|tag)=([^&]+)", query)
        return f"git+{url.removeprefix('git+')}" + (f"@{revision[1]}" if revision else "")
    url = entry.get("url")
    return str(url) if url else None


def _requirement(entry: dict[str, Any]) -> str:
    extras = f"[{','.join(entry['extras'])}]" if entry.get("extras") else ""
    if origin := _origin(entry):
        # An access token may stand where a user's name does.
        origin = re.sub(r"(https?://)[^/]*@", r"\1", origin)
        return f"{entry['name']}{extras} @ {origin}"
    return f"{entry['name']}{extras}{entry.get('specifier', '')}"


def _is_made_by_uv() -> bool:
    try:
        with open(os.path.join(sys.prefix, "pyvenv.cfg"), encoding="utf-8") as stream:
            return any(line.partition("=")[0].strip() == "uv" for line in stream)
    except OSError:
        return False


def _quoted(word: str) -> str:
    """Double quotes are the only kind that cmd, PowerShell and POSIX shells all know."""
    return word if re.fullmatch(r"[\w./\\:+-]+", word) else f'"{word}"'

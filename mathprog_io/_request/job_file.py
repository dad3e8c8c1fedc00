"""Reads a job file: options in TOML, with a table of overrides for each environment."""

import os
import re
import tomllib
from collections.abc import Collection, Iterator
from contextlib import suppress
from datetime import date, time
from functools import reduce
from typing import Any, NamedTuple

from mathprog_core.errors import MathProgError, nearest_name_hint
from mathprog_core.source import Span
from mathprog_core.storage.addresses import within
from mathprog_core.tables.connections import NAME_PREFIX
from mathprog_core.tables.devices import is_device
from mathprog_core.text import read_source
from mathprog_io._request.locations import FilePath, is_connection, location_of

_VARIABLE = re.compile(r"\$(\$)(?=\{)|\$\{([^}]*)(\}?)")
_DATABASE_FILE = re.compile(r"(?is)((?:sqlite|duckdb)[\w+]*:///)(?!:memory:|file:)([^?]+)(.*)")
_BACKSLASHES = "Write a Windows path in single quotes, or with / for \\."


class Setting(NamedTuple):
    """One value in a job file, and the keys that lead to it.

    `name` is its key in the option's own table, if it stands in one, as `day` in `set.day = 3`.
    """

    keys: tuple[str, ...]
    value: object
    name: str = ""
    is_listed: bool = False


class JobFile:
    """A job file, as the environment `env` has it. `options` are the keys that it may use."""

    def __init__(self, path: FilePath, env: str | None, options: Collection[str]) -> None:
        self._source = read_source(path)
        self.path = self._source.name
        self._content = self._parsed()
        environments = self._content.get("env", {})
        if not isinstance(environments, dict):
            raise self.fault(("env",), "env takes a table for each environment, as in [env.prod]")
        for keys in ((), *(("env", name) for name in environments)):
            if not isinstance(table := self._at(keys), dict):
                raise self.fault(keys, f"an environment is a table, as in [env.{keys[1]}]")
            for key in (key for key in table if key not in options and (keys or key != "env")):
                hint = nearest_name_hint(key, options) or "The keys are the commands' long options."
                raise self.fault((*keys, key), f"{key} is no option of any command", hint)
        if env is not None and env not in environments:
            known = f"It has: {', '.join(environments)}." if environments else ""
            hint = nearest_name_hint(env, environments) or known
            raise MathProgError(f"{self.path} has no table [env.{env}]", None, hint)
        self._tables = [(), *[("env", env or "")] * (env is not None)]

    def settings(self, option: str) -> list[Setting]:
        """The option's values, of which the environment's come last."""
        holding = [(*keys, option) for keys in self._tables if option in self._at(keys)]
        return [setting for keys in holding for setting in self._settings(keys)]

    def text(self, setting: Setting, *, is_path: bool = False) -> str:
        """The value as it would be typed, with the environment's variables in it."""

        def variable(match: re.Match[str]) -> str:
            escaped, name, closing = match.groups()
            if not (escaped or (closing and re.fullmatch(r"\w+", name))):
                raise self.fault(setting.keys, "write a variable as ${NAME}, and a plain ${ as $${")
            if not escaped and name not in os.environ:
                hint = nearest_name_hint(name, os.environ)
                raise self.fault(setting.keys, f"the environment variable {name} is not set", hint)
            return escaped or os.environ[name]

        if isinstance(value := setting.value, list | dict):
            raise self.fault(setting.keys, "expected a text, a number or a date here")
        if isinstance(value, bool | date | time):
            return str(value).lower()
        text = _VARIABLE.sub(variable, str(value))
        if is_path and (not text or re.search(r"[\0-\x1f]", text)):
            problem = "holds a control character" if text else "is empty"
            raise self.fault(setting.keys, f"this path {problem}", _BACKSLASHES * bool(text))
        try:
            return self.from_its_folder(text) if is_path else text
        except MathProgError as error:
            raise self.fault(setting.keys, error.message, *error.hints) from None

    def from_its_folder(self, location: str) -> str:
        """A path, or the file in a database's URL, starts from the job's folder."""
        folder = os.path.dirname(self.path)
        if url := _DATABASE_FILE.fullmatch(location):
            escaped = folder.replace("%", "%25").replace("?", "%3F")
            return url[1] + os.path.join(escaped, url[2]) + url[3]
        if location.startswith(NAME_PREFIX) or is_connection(location) or is_device(location):
            return location
        return within(folder, location_of(location))

    def fault(self, keys: tuple[str, ...], message: str, *hints: str) -> MathProgError:
        """An error at the line that gives these keys a value.

        tomllib tells no places, so ever more lines are read until the keys are there.
        """
        start, text = 0, self._source.text
        for line in re.finditer(r".*\n?", text):
            with suppress(tomllib.TOMLDecodeError):
                content = tomllib.loads(text[: line.end()])
                with suppress(KeyError):
                    reduce(dict.__getitem__, keys, content)
                    break
                start = line.end()
        span = Span(self._source, start, start + len(text[start:].partition("\n")[0]))
        return MathProgError(message, span, *hints)

    def _parsed(self) -> dict[str, Any]:
        text = self._source.text
        try:
            return tomllib.loads(text)
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            start = len(text.rstrip())
            if numbers := [int(digits) for digits in re.findall(r"\d+", place)]:
                lines = text.split("\n")[: numbers[0] - 1]
                start = sum(map(len, lines)) + len(lines) + numbers[1] - 1
            span = Span(self._source, start, start + 1)
            hint = _BACKSLASHES if "\\" in span.line_text else ""
            hint = "Put text in quotes." if cause == "Invalid value" else hint
            message = f"this is not valid TOML: {cause[:1].lower()}{cause[1:]}"
            raise MathProgError(message, span, hint) from None

    def _at(self, keys: tuple[str, ...]) -> Any:
        return reduce(dict.__getitem__, keys, self._content)

    def _settings(self, keys: tuple[str, ...], name: str = "") -> Iterator[Setting]:
        value = self._at(keys)
        if isinstance(value, dict):
            for key in value:
                yield from self._settings((*keys, key), f"{name}.{key}" if name else key)
        elif isinstance(value, list) and not name:
            yield from (Setting(keys, each, is_listed=True) for each in value)
        else:
            yield Setting(keys, value, name)

"""A job in Python. It stands with the commands, since their options are its file's keys."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from copy import copy
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeVar

from mathprog_core.errors import MathProgError
from mathprog_io._api.model import Model, load
from mathprog_io._api.result import Result
from mathprog_io._cli.commands import commands, take_files
from mathprog_io._cli.job_file import JobFile, job_values
from mathprog_io._request.locations import FilePath
from mathprog_io._request.request import Data, Request, sources_of

if TYPE_CHECKING:
    import pandas as pd

    from mathprog_io._api.validation import Validation

_T = TypeVar("_T")
_TERMINAL_ONLY = ("display_file", "log_file", "as_json", "profile")


def load_job(path: FilePath, *, env: str | None = None) -> Job:
    """Read a job file, as `--job` and `--env` do. Raises `MathProgError`."""
    return Job(JobFile(commands, path, env))


class Job:
    """A job file, as one environment has it. Made by `load_job`.

    Its methods take the arguments of their namesakes, which override the file as a command line
    does. The options `show`, `display`, `log`, `json` and `profile` serve only commands.
    """

    def __init__(self, file: JobFile) -> None:
        self._file = file

    @cached_property
    def model(self) -> Model:
        """The job's model with its tables files, and none of its other options."""
        files = job_values(self._file, commands.commands["run"], {}, only=("model", "tables"))
        if "model" not in files:
            raise MathProgError(f"{self._file.path} names no model", None, 'Add model = "FILE".')
        return load(files["model"][0], tables=files.get("tables"))

    def solve(self, data: Data = None, **options: Any) -> Result:
        """As `Model.solve`. It also writes the files that the job names, such as its `report`."""
        return self._call("run", Model.solve, data, options)

    def validate(self, data: Data = None, **options: Any) -> Validation:
        """As `Model.validate`."""
        return self._call("validate", Model.validate, data, options)

    def export(self, data: Data = None, **options: Any) -> dict[str, str]:
        """As `Model.export`."""
        return self._call("export", Model.export, data, options)

    def sweep(self, data: Data = None, **options: Any) -> pd.DataFrame:
        """As `Model.sweep`."""
        return self._call("sweep", Model.sweep, data, options)

    def __repr__(self) -> str:
        return f"<mathprog_io.Job {self._file.path}>"

    def _call(self, command: str, method: Callable[..., _T], data: Data, own: dict[str, Any]) -> _T:
        """Single values become arguments. The others join the request that the method makes."""
        from mathprog_io._inputs.overrides import parse_setting

        model, sources = copy(self.model), sources_of(data)
        names = [key for each in sources if isinstance(each, Mapping) for key in each]
        given = {**dict.fromkeys(_TERMINAL_ONLY), **own, "data": sources, "settings": names}
        values = job_values(self._file, commands.commands[command], given)
        if values.get("check"):
            raise MathProgError(f"{self._file.path} has check = true, so it is not to be solved")
        # As mappings, so that the caller's own come later and win.
        settings = [dict([parse_setting(each)]) for each in values.pop("settings", ())]
        values |= {"data": [*values.get("data", ()), *settings], "job": self._file.path}
        values |= take_files(values) | values.pop("seed", {})
        for name in values.keys() & inspect.signature(method).parameters.keys():
            if not isinstance(values[name], dict | list | tuple):
                own[name] = values.pop(name)
        model._job_fields = {name: values[name] for name in values.keys() & Request._fields}
        return method(model, sources, **own)

"""Writes a report as one web page, with its style, scripts and chart library inside it."""

import os
import re
from collections.abc import Iterable, Mapping
from functools import partial
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mathprog_core.errors import TableError
from mathprog_core.extras import install_command
from mathprog_core.storage.held_files import UnsavedFiles
from mathprog_core.tables.devices import is_device
from mathprog_core.tables.staging import replacing
from mathprog_io._request.locations import FilePath, output_path
from mathprog_io._results.members import figure
from mathprog_io._version import __version__

_SCRIPTS = (
    *("text", "filter", "table", "labels", "charts", "series"),
    *("variables", "limits", "runs", "changes", "reading", "main"),
)
_RIGHT_TO_LEFT = re.compile(r"(?<=[\[,])(?=[^,\]]*[\u0590-\u08ff])('(?:[^']|'')*'|[^,\]]*)")
_isolated = partial(_RIGHT_TO_LEFT.sub, "\u2068\\1\u2069")


class Page:
    """A page that is yet to be written. Making one checks its name and the packages."""

    def __init__(self, path: FilePath) -> None:
        self.path = output_path(path)
        if missing := [name for name in ("plotly", "jinja2") if not find_spec(name)]:
            hint = f"Install the report extra's packages: {install_command(*missing)}"
            raise TableError(f"a report needs {' and '.join(missing)}", None, hint)
        # The name also keeps a slip of the hand from replacing a database or a workbook.
        is_page = os.path.realpath(self.path).lower().endswith((".html", ".htm"))
        if not (is_page or is_device(self.path)):
            hint = "A report is a web page: give it a name that ends in .html."
            raise TableError(f"cannot write a report to {self.path!r}", None, hint)

    def refuse_to_replace(self, used: Iterable[str]) -> None:
        """Raise if the page is one of the files that the run has read or written."""
        if os.path.isfile(self.path):
            for path in used:
                if os.path.isfile(path) and os.path.samefile(path, self.path):
                    message = f"the run uses {self.path}, and the report would overwrite it"
                    raise TableError(message, None, "Give the report another name.")

    def write(
        self, template: str, content: Mapping[str, Any], unsaved: UnsavedFiles | None = None
    ) -> None:
        """Replace the file in one step. `content["data"]` is what the scripts are given."""
        import jinja2

        environment = jinja2.Environment(
            loader=jinja2.FunctionLoader(_asset),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
            trim_blocks=True,
            lstrip_blocks=True,
        )
        environment.filters |= {
            "figure": figure,
            "count": "{:,}".format,
            "breakable": _breakable,
            "isolated": _isolated,
        }
        as_json = {"ensure_ascii": False, "allow_nan": False, "separators": (",", ":")}
        environment.policies["json.dumps_kwargs"] = as_json
        scripts = [_asset(f"{name}.js") for name in _SCRIPTS]
        if content["data"]["variables"] or content["data"].get("runs"):
            scripts.insert(0, _chart_library())
        text = environment.get_template(f"{template}.html").render(
            content,
            version=__version__,
            style=_asset("page.css"),
            scripts=scripts,
        )
        with replacing(self.path, unsaved) as stream:
            stream.write(text.encode(errors="backslashreplace"))


def _asset(name: str) -> str:
    return files("mathprog_io._report").joinpath("assets", name).read_text("utf-8")


def _chart_library() -> str:
    """Read as a file, since importing plotly takes longer than writing a small page."""
    plotly = find_spec("plotly")
    assert plotly
    return (Path(plotly.origin or "").parent / "package_data" / "plotly.min.js").read_text("utf-8")


def _breakable(name: str) -> str:
    """As `breakable` in text.js: a name may wrap, and its symbols keep their order."""
    from markupsafe import Markup

    return Markup("<wbr>").join(re.split(r"(?<=[a-z])(?=[A-Z])|(?<=[_,\[])", _isolated(name)))

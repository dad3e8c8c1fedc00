"""otoole's config: the YAML file that goes with an OSeMOSYS folder or workbook.

It gives what the tables leave out: each parameter's default, the sets that are empty if they have
no table, and the short names of sheets.
"""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np

from mathprog_core.data.given import GivenParameter, GivenSet
from mathprog_core.errors import ModelError, TableError
from mathprog_core.extras import install_command
from mathprog_core.storage.addresses import folder_of, within
from mathprog_core.storage.remote import is_web
from mathprog_core.storage.snapshot import files
from mathprog_core.store.symbols import Symbol, plain_text
from mathprog_core.syntax.expressions import Literal
from mathprog_core.syntax.statements import Parameter, SetDeclaration
from mathprog_core.tables.columns import cell, number
from mathprog_core.tables.places import Places
from mathprog_core.text import read_source
from mathprog_io._inputs.precedence import only_default
from mathprog_io._inputs.shapes import Intake, Warn

_KINDS = ("set", "param", "result")


class ConfigEntry(NamedTuple):
    """What a config says of the object `name`. `kind` is set, param or result."""

    file: str
    name: str
    kind: str
    short_name: str | None
    default: Any
    dtype: Any

    def default_of(self, declaration: object) -> Symbol | None:
        """None unless this is a parameter, both here and in the model, that takes data."""
        if not isinstance(declaration, Parameter) or declaration.assigned or self.kind != "param":
            return None
        try:
            default = cell(self.default)
            # YAML 1.1 takes 1e6 for text.
            default = default if declaration.kind == "symbolic" else number(default)
        except ValueError as problem:
            message = f"{self.file}: the default {self.default!r} of {self.name} {problem}"
            raise ModelError(message, declaration.span) from None
        return default if default == default else None

    def warn_of_fractions(self, given: GivenParameter, warn: Warn) -> None:
        """otoole cuts the fraction off a value whose `dtype` is int."""
        if self.dtype == "int" and given.values.dtype.kind == "f":
            for record in (given.values % 1).nonzero()[0][:1].tolist():
                value = float(given.values[record])
                warn(
                    f"{given.origin.locate(record)}: {plain_text(value)} is read as it is, where "
                    f"otoole makes it {int(value)}, as {self.file} gives {self.name} the dtype int."
                )


Config = dict[str, ConfigEntry]


def read_configs(paths: Sequence[str]) -> Config:
    """Of two files that name an object, the later wins."""
    hint = "A YAML file under -d is otoole's config: each object's name, and under it its type."
    config = {}
    for path in paths:
        entries = _parsed(path)
        if not isinstance(entries, dict) or not entries:
            raise ModelError(f"{path} lists no sets and parameters", None, hint)
        for name, entry in entries.items():
            if not isinstance(entry, dict) or entry.get("type") not in _KINDS:
                raise ModelError(f"{path}: {name} has no type set, param or result", None, hint)
            short = None if entry.get("short_name") is None else str(entry["short_name"])
            default, dtype = entry.get("default"), entry.get("dtype")
            config[str(name)] = ConfigEntry(path, str(name), entry["type"], short, default, dtype)
    return config


def suggest_config(target: str, warn: Warn) -> None:
    """If a config.yaml like otoole's lies beside a folder or workbook, or in it."""
    beside = [] if is_web(target) else [folder_of(target.rstrip("/\\"))]
    for path in (within(folder, "config.yaml") for folder in (*beside, target)):
        with suppress(OSError, TableError):
            if b"type: param" in files().content(path):
                warn(f"{path} is not read. For otoole's defaults, add -d {path}")


def _parsed(path: str) -> Any:
    text = read_source(path).text
    try:
        import yaml
    except ImportError:
        hint = f"Install it with: {install_command('pyyaml')}"
        raise ModelError(f"reading {path} needs PyYAML", None, hint) from None
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)(text)
    try:
        if root := loader.get_single_node():
            _refuse_repeats(path, root)
            return loader.construct_document(root)
    except (yaml.YAMLError, ValueError) as error:
        mark, problem = getattr(error, "problem_mark", None), getattr(error, "problem", error)
        line = f", line {mark.line + 1}" if mark else ""
        raise ModelError(f"{path}{line}: this is not plain YAML ({problem})") from None
    return None


def _refuse_repeats(path: str, root: Any) -> None:
    """YAML loaders let the later of two entries win, in silence."""
    entries = [value for _, value in root.value] if root.id == "mapping" else []
    for mapping in (node for node in (root, *entries) if node.id == "mapping"):
        seen = set()
        for key in (key for key, _ in mapping.value if key.id == "scalar" and key.value != "<<"):
            if key.value in seen:
                line = key.start_mark.line + 1
                raise ModelError(f"{path}, line {line}: {key.value} is given twice")
            seen.add(key.value)


def apply_config(config: Config, intake: Intake) -> None:
    """Add the defaults, and the empty sets. A default of the model or of a data file wins."""
    model, data, _, _, warn = intake
    from_statements = model.filled_by_tables
    for name, entry in config.items():
        declared, given = model.declarations.get(name), data.given.get(name)
        if name in from_statements and given is None:
            continue
        default = entry.default_of(declared)
        if isinstance(declared, SetDeclaration) and entry.kind == "set":
            has_formula = declared.assigned or declared.gather or declared.default
            if given is None and not (has_formula or declared.domain):
                empty = [np.empty(0, np.int32)] * declared.dimen
                data.given[name] = GivenSet(empty, Places(entry.file))
        elif isinstance(declared, Parameter) and default is not None:
            assert not isinstance(given, GivenSet)
            if rival := _rival_default(declared, given, default):
                warn(
                    f"{entry.file} gives {name} the default {plain_text(default)}, but {rival} "
                    "stays in force. Remove one of the two."
                )
            elif not declared.default and (given is None or given.default is None):
                given = given or only_default(declared, entry.file)
                data.given[name] = given._replace(default=default)
                data.default_sources[name] = entry.file


def _rival_default(parameter: Parameter, given: GivenParameter | None, default: Symbol) -> str:
    """Another default that the parameter has, in words, if it may differ from this one."""
    if own := parameter.default:
        is_same = own.span.text == plain_text(default)
        is_same |= isinstance(own, Literal) and own.value == default
        return "" if is_same else f"the model's own default {own.span.text}"
    if given is None or given.default in (None, default):
        return ""
    return f"the data's default {plain_text(given.default or 0.0)}"

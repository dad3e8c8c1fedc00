"""The `name=value` options of a table: the core's own, and the checking of those given."""

import math
import re
import sys
from collections.abc import Collection, Sequence

import numpy as np

from mathprog_core.data.binding import Binding
from mathprog_core.errors import TableError, nearest_name_hint
from mathprog_core.store.arrays import Array
from mathprog_core.tables.contract import Coded, Driver, Option
from mathprog_core.tables.fields import as_typed, named_fields

_REST_OF_CONNECTION = (
    r"(?i)[\s;]*(?:dsn|filedsn|driver|server|host|port|socket|database|dbq|data source|uid|user"
    r"|user id|pwd|password|trusted_connection)\s*="
    r"|[\s;]*\w+\s*=[^;]*;"
)
_NUMBER = r"(?i)[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|inf(?:inity)?)"
_HINTS = {
    "scope": "Only a database can replace some of a table's rows. Write a file for each scope.",
    "keep": "It goes with mode=merge in a database.",
}

NULL = Option("null", "What table OUT writes as NULL, as in null=-1, or null= for empty text")
WIDE = Option("wide", "The key field whose values are the columns' headings, as in wide=year")
TEXT = Option("text", "Fields to read as symbols even where they look like numbers, as in text=a,b")
MISSING = Option("missing", "What stands for no value in a numeric field, as in missing=NA,-999")
NUMERIC_TEXT = Option(
    "numeric_text",
    "Whether a key that is a number stored as text is a symbol (the default) or a number",
    choices=("symbol", "number"),
)


class _GivenOptions(dict[str, str]):
    """An option that is declared with no default, and not given, is None when it is looked up."""

    declared: Collection[str] = ()

    def __missing__(self, name: str) -> None:
        if name not in self.declared:
            raise KeyError(name)


def core_options(driver: Driver, *, for_statement: bool = True) -> list[Option]:
    """The options that the core applies for any driver, unless it has its own of that name."""
    own = {option.name.casefold() for option in driver.options}
    options = [WIDE, TEXT, NUMERIC_TEXT, MISSING, *[NULL] * bool(for_statement and driver.modes)]
    return [option for option in options if option.name not in own]


def options_of(driver: Driver) -> list[Option]:
    """A driver's own options, the core's, and those that follow from its modes."""
    options = [*driver.options, *core_options(driver)]
    if driver.modes:
        what = "What writing does with the rows that are there"
        options.append(Option("mode", what, driver.modes[0], driver.modes))
    if "merge" in driver.modes:
        options.append(Option("key", "The fields that mode=merge matches rows on, as in key=a,b"))
    if driver.binds_parameters:
        options.append(
            Option("bind", "The scalar parameters that :NAME stands for, as in bind=a,b")
        )
    return options


def checked_options(
    binding: Binding, driver: Driver
) -> tuple[dict[str, str], str | None, Sequence[str]]:
    """The options with their defaults, the mode, and the keys: in writing, those of a merge."""
    name, declared = binding.driver, {each.name.casefold(): each for each in options_of(driver)}
    first = [*map("=".join, binding.options), *binding.arguments, ""][0]
    is_split = (
        driver.uses_connection and binding.has_statement and re.match(_REST_OF_CONNECTION, first)
    )
    if is_split and first.split("=")[0].strip().casefold() not in declared:
        hint = 'Write it as one string, or join the two with &: "DRIVER=...;" & "DATABASE=...".'
        raise TableError("the connection is split over two strings", None, hint)
    given: dict[str, str] = {}
    for written, value in binding.options:
        option = declared.get(written.casefold())
        if option is None:
            known = [option.name for option in declared.values()]
            raise TableError(
                f"the {name} driver has no option {written}",
                None,
                _HINTS.get(written.casefold()) or nearest_name_hint(written, known),
                f"Its options are: {', '.join(known)}." if known else "",
            )
        if option.name in given:
            raise TableError(f"option {option.name} is given twice")
        given[option.name] = checked_value(option, value)
    for option in declared.values():
        for choice in option.choices:
            if (misplaced := f"{option.name}={choice}") in binding.arguments:
                raise TableError(f"{misplaced} must come right after the first argument")
    mode = given.pop("mode", None) if driver.modes else None
    key = given.pop("key", None) if "merge" in driver.modes else None
    options = _GivenOptions({o.name: o.default for o in driver.options if o.default is not None})
    options.update(given)
    options.declared = [option.name for option in driver.options]
    if not binding.is_output:
        if mode or key:
            raise TableError(f"option {'mode' if mode else 'key'} is for table OUT only")
        if NULL.name in given and NULL in core_options(driver):
            hint = "In reading, missing= says what stands for no value."
            raise TableError("option null is for table OUT only", None, hint)
        return options, None, binding.keys
    if not driver.modes:
        raise TableError(f"the {name} driver can only read")
    mode = mode or driver.modes[0]
    return options, mode, _merge_keys(mode, key, binding.field_names)


def checked_value(option: Option, value: str) -> str:
    """The value as the option's choices spell it. Raises `TableError` if it is none of them."""
    if not option.choices:
        return value
    for choice in option.choices:
        if choice.casefold() == value.strip().casefold():
            return choice
    hint = f"It can be: {', '.join(option.choices)}."
    raise TableError(f"option {option.name} cannot be {value!r}", None, hint)


def _merge_keys(mode: str, key: str | None, fields: Sequence[str]) -> list[str]:
    if mode != "merge":
        if key is not None:
            raise TableError("option key has a meaning only with mode=merge")
        return []
    keys = named_fields("key", key or "", fields)
    if not keys:
        hint = f"Add {as_typed('key=' + fields[0])}, say."
        raise TableError("mode=merge needs the fields to match rows on", None, hint)
    return keys


def nulled(column: "Array | Coded", listed: str) -> "Array | Coded":
    """A column to be written, with no value in place of those that option `null` lists."""
    texts = [text.strip() for text in listed.split(",")]
    texts = [text[1:-1] if re.fullmatch(r"(['\"]).*\1", text) else text for text in texts]
    numbers = [float(text) for text in texts if re.fullmatch(_NUMBER, text)]
    numbers += [math.copysign(sys.float_info.max, each) for each in numbers if math.isinf(each)]
    if not isinstance(column, Coded):
        return np.where(np.isin(column, numbers), np.nan, column) if numbers else column
    values = np.array(column.values, object)
    values[np.fromiter(map({*texts, *numbers}.__contains__, column.values), bool)] = math.nan
    return Coded(values.tolist(), column.indices)

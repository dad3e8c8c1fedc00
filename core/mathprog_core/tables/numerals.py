"""Numbers as people write them: `1.234,5`, `12%`, `$1,200.50` and `(300)`."""

import math
import re
from collections.abc import Sequence
from functools import cache

from mathprog_core.tables.contract import Unreadable

_CURRENCY = (
    r"(?:(?:US|[ACRS]|AU|CA|HK|NZ|MX)?\$|[\xa2-\xa5\u20a0-\u20bf]"
    r"|EUR|USD|GBP|CHF|SEK|NOK|DKK|kr\.?|z\u0142|K\u010d)"
)
_MONEY = rf"([+-]?)\s*{_CURRENCY}\s*(.+)|(.+?)\s*{_CURRENCY}"
_AS_ASCII = {ord("\N{MINUS SIGN}"): "-"} | {
    0xFEE0 + ord(c): c for c in "0123456789+-.,%"
}  # full width


@cache
def _digits(mark: str) -> re.Pattern[str]:
    groupers = "[" + ("," if mark == "." else ".") + " '\u2019\u00a0\u202f\u2009]"
    grouped = rf"[1-9]\d{{0,2}}({groupers})(?:\d{{3}}\1|(?:\d\d\1)+)?(?:\d{{3}}\1)*\d{{3}}"
    body = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{body})([eE][+-]?\d+)?", re.ASCII)


def parse_number(text: str, mark: str = ".") -> float | None:
    """The number that `text` shows if `mark` ("." or ",") is the decimal mark, or None.

    Thousands may be grouped. As in a spreadsheet, `12%` is 0.12, `(300)` is -300 (as is `300-`),
    and a currency sign is passed over.
    """
    text = text.strip() if text.isascii() else text.strip().translate(_AS_ASCII)
    is_bracketed = is_percentage = False
    if not (match := _digits(mark).fullmatch(text)):
        text, is_bracketed, is_percentage = _without_format(text)
        match = _digits(mark).fullmatch(text)
    if not match or (is_bracketed and text[0] in "+-") or (is_percentage and match[2]):
        return None
    digits = (text.replace(match[1], "") if match[1] else text).replace(",", ".")
    # An exponent in place of a division, which would round a second time.
    return float("-" * is_bracketed + digits + "e-2" * is_percentage)


def _without_format(text: str) -> tuple[str, bool, bool]:
    """The signed digits, whether they stood in brackets, and whether before a percent sign."""
    if is_bracketed := _is_bracketed(text):
        text = text[1:-1].strip()
    if text.endswith("%"):
        return text[:-1].rstrip(), is_bracketed, True
    if text.endswith("-") and text[-2:-1].isdigit():  # as ledgers write it
        text = "-" + text[:-1]
    if money := re.fullmatch(_MONEY, text):
        text = money[3] or money[1] + money[2]
        if text == "-":  # the accounting format's zero
            return "0", False, False
        if not is_bracketed and (is_bracketed := _is_bracketed(text)):
            text = text[1:-1].strip()
    return text, is_bracketed, False


def _is_bracketed(text: str) -> bool:
    return text.startswith("(") and text.endswith(")")


def format_of(text: str) -> str:
    """The signs of a number's format, as in `%`, `$` or `()`. Empty for a bare number."""
    return "".join(re.findall(rf"[%()]|(?<=\d)-\s*\Z|{_CURRENCY}", text))


def written_numbers(texts: Sequence[str]) -> dict[str, float | Unreadable]:
    """The number of each text of one column that shows one.

    `1,234` has two readings, and the other texts must show which decimal mark the column has.
    """
    readings = {text: (parse_number(text, "."), parse_number(text, ",")) for text in texts}
    has_points = any(p is not None and c is None for p, c in readings.values())
    has_commas = any(p is None and c is not None for p, c in readings.values())
    numbers: dict[str, float | Unreadable] = {}
    for text, (with_point, with_comma) in readings.items():
        number = with_comma if with_point is None else with_point
        if number is None or math.isinf(number):
            continue
        if with_comma in (None, number) or (not has_commas and (has_points or "," not in text)):
            numbers[text] = number
        elif with_comma is not None and has_commas and not has_points:
            numbers[text] = with_comma
        else:
            numbers[text] = Unreadable(
                text,
                f"is ambiguous: it is {with_point:.15g} with a decimal point, "
                f"and {with_comma:.15g} with a decimal comma",
                "Store it as a number, or write it without grouping and with a decimal point.",
            )
    return numbers

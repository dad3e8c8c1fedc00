"""The rules for quotes, in one place.

A field is quoted if it begins and ends with the same quote, apart from spaces around it. Single
quotes count as in glpsol, but only within one line, so that 's-Hertogenbosch is plain text.
"""

import re
from functools import cache

_DOUBLE = r'"[^"]*+(?:""[^"]*+)*+"'
_SINGLE = r"'[^'\n]*+(?:''[^'\n]*+)*+'"
_WHOLE = re.compile(rf" *({_DOUBLE}|{_SINGLE}) *")


@cache
def quoted_fields(delimiter: str) -> re.Pattern[bytes]:
    """Finds each quoted field, or else as group 1 an opening quote that nothing closes."""
    boundary, spaces = re.escape(delimiter) + r"\n", "" if delimiter == " " else " *+"
    quoted = rf"{spaces}(?:{_DOUBLE}|{_SINGLE}){spaces}(?=[{boundary}])"
    return re.compile(rf'(?<![^{boundary}])(?:{quoted}|("))'.encode())


@cache
def next_field(delimiter: str) -> re.Pattern[bytes]:
    """Matches a field as written, and then what ends it."""
    boundary = re.escape(delimiter) + r"\n"
    return re.compile(rf"( *(?:{_DOUBLE}|{_SINGLE}) *?|[^{boundary}]*)([{boundary}])".encode())


def unquoted(field: str) -> str | None:
    """The text within a field's quotes, or None if it has none."""
    if match := _WHOLE.fullmatch(field):
        quote = match[1][0]
        return match[1][1:-1].replace(quote * 2, quote)
    return None


def quoted(text: str) -> str:
    return '"' + text.replace('"', '""') + '"'

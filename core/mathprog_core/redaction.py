"""Keeps passwords and terminal codes out of every message that is shown or stored.

Patterns are compiled on first use, and each scan moves only forward, so time is linear.
"""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from itertools import accumulate

_Range = tuple[int, int]

# Words that models use too count only right before an equals sign.
_KEY = (
    r"(?:pwd|passw(?:or)?d\d?|passphrase"
    r"|(?:secret|token|(?:api|access|account)_?key|(?<![a-z])pass)(?=[=%]))"
)
_CLUE = rf"(?i)://|{_KEY}|identified"
_CONTROL = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f]|\r(?!\n)"
_PARAMETER = r"param\s++(?:\w*_)?(?:db)?(?:pw|pass|secret)\b"
_QUOTED = r"""'(?:[^'\\\n]|\\.|'')*+'?|"(?:[^"\\\n]|\\.|"")*+"?"""
_BRACED = r"\{(?:[^}\n]|\}\})*+\}?"
# An unquoted value may hold anything, even a semicolon that no `key=` follows.
_NEXT_KEY = r";[ \t]*+(?:[\w ]{1,40}=|$|['\"])"
_END_IN_PROSE = r"""['"](?:[\s,:;.)\]]|$)|:\s"""
# Any part of such a URL's query may be a signature.
_SIGNED_URL = r"""\b(?:https?|s3a?|gc?s|az|abfss?):/(?:(?!://)[^\s?'"])*+\?"""
_END_OF_URL = r"""['"]|[:,;.)\]]++(?:\s|$)"""
_LITERAL = r"""'(?:[^'\n]|'')*+'?|"(?:[^"\n]|"")*+"?"""


def redact(text: str) -> str:
    """`text` as a message may show it: with stars for passwords, and `escaped`."""
    return escaped(without_passwords(text))


def without_passwords(text: str) -> str:
    return _starred(text, _passwords(text, in_prose=True), keep_length=False)


def escaped(text: str, form: str = r"\x{:02x}") -> str:
    """`text` with what a terminal would obey written out, but for tabs and line ends."""
    return text if text.isprintable() else re.sub(_CONTROL, lambda x: form.format(ord(x[0])), text)


def redact_connection(connection: str) -> str:
    """Like `without_passwords`, for a text that is one connection and nothing else."""
    return _starred(connection, _passwords(connection, in_prose=False), keep_length=False)


def shown_location(location: str) -> str:
    """A path or a connection, for messages. A URL loses its query, where a secret may hide."""
    shown = redact_connection(location)
    return shown.partition("?")[0] if re.match(r"\s*[A-Za-z][\w+.-]+://", shown) else shown


def redact_source(text: str, start: int, end: int) -> str:
    """`text[start:end]` of a model, with a star for each character of a password.

    The lines around it are read too, as `&` may join a password from literals on several.
    """
    if start or end < len(text):
        before = text.rfind("\n", 0, max(0, start - 4000)) + 1
        around = text[before : end + 4000]
        return redact_source(around, 0, len(around))[start - before : end - before]
    if not re.search(f"{_CLUE}|&|{_PARAMETER}", text):
        return text
    return _starred(text, _passwords_in_source(text), keep_length=True)


def _starred(text: str, ranges: Iterable[_Range], *, keep_length: bool) -> str:
    parts, done = [], 0
    for start, end in sorted(ranges):
        # Stars stay as they are: a source excerpt is redacted again with its message.
        if end > done and text[start:end].strip("*"):
            if keep_length or start >= done:
                start = max(start, done)
                parts += [text[done:start], "*" * (end - start if keep_length else 3)]
            done = end
    return "".join([*parts, text[done:]])


def _passwords(text: str, *, in_prose: bool) -> Iterator[_Range]:
    if not re.search(_CLUE, text):
        return
    yield from _url_passwords(text, in_prose=in_prose)
    stop = f"{_NEXT_KEY}|{_END_IN_PROSE}" if in_prose else _NEXT_KEY
    hidden_already = r"""\*++(?=[\s,;&'")]|$)"""
    # A quote that a space or the end follows closes the text around an empty password.
    quoted = rf"""(?!['"](?:[\s,)]|$))(?:{_QUOTED})""" if in_prose else _QUOTED
    value = rf"{hidden_already}|(?:{_BRACED}|{quoted})(?:(?!{stop})\S)*+|(?:(?!{stop}).)*+"
    for pattern in (
        rf"{_KEY}[ \t]*+=[ \t]*+({value})",
        rf"{_KEY}(?:\+|%20)*+%(?:25)?3D((?:(?!:\s)[^\s&])*+)",  # Inside a URL's odbc_connect.
        rf"""{_KEY}['"]:[ \t]*+({_QUOTED})""",  # A printed mapping.
        rf"{_SIGNED_URL}((?:(?!{_END_OF_URL})\S)++)",
        rf"(?:identified[ \t]++by|password)[ \t]++({_QUOTED})",
    ):
        for match in re.finditer(f"(?im){pattern}", text):
            yield match.span(1)


def _url_passwords(text: str, *, in_prose: bool) -> Iterator[_Range]:
    """What lies between `://user:` and `@`. People leave `@`, `/` and spaces unescaped there."""
    next_url = r"(?:\s['\"(]?|[\[,]')[\w+]{1,40}://"  # after a space, or as a subscript
    rest_of_url = rf"(?:(?!{next_url}).)*+"
    for match in re.finditer(rf"://[^\s:/\[]*+:({rest_of_url})", text):
        rest = match[1]
        at = rest.rfind("@")
        if in_prose and at >= 0:
            first = rest.find("@")
            if re.match(r"\d+(?:/\S*)?[:,'\"]?\s", rest[:first]):
                continue  # A port, and an @ later in the sentence.
            if re.match(r"\*+@", rest):
                at = rest.split(maxsplit=1)[0].rfind("@")
            else:
                at = rest.partition(": ")[0].rfind("@") if ": " in rest[first:] else at
                at = max(at, first)
        if at > 0:
            yield match.start(1), match.start(1) + at


def _passwords_in_source(text: str) -> Iterator[_Range]:
    """Each run of literals joined by `&` is searched as the one text that it makes."""
    run: list[_Range] = []
    outside = 0
    for token in re.finditer(rf"{_LITERAL}|#.*|/\*(?s:.*?)(?:\*/|\Z)", text):
        start, end = token.span()
        if token[0][0] in "#/":  # a comment is prose, or code that was put aside
            for first, last in _passwords(token[0], in_prose=True):
                yield start + first, start + last
            continue
        between = text[outside:start]
        if run and ("&" not in between or ";" in re.sub(r"#.*", "", between)):
            yield from _passwords_in_run(text, run)
            run = []
        closed = end - start > 1 and text[end - 1] == text[start]
        named = rf"(?i)(?:{_KEY}\w{{0,20}}|{_PARAMETER})(?:[\s,]|symbolic|default|:=)*+\Z"
        if re.search(named, between[-80:]):
            yield start + 1, end - closed  # param password symbolic := '...'
        run.append((start + 1, end - closed))
        outside = end
    yield from _passwords_in_run(text, run)
    # With a quote missing, a connection lies outside every literal.
    unquoted = rf"""(?i){_KEY}=([^\s;'"]++)|://[^\s:/'"]*+:([^\s'"@]*+)(@)?"""
    for match in re.finditer(unquoted, text):
        if match[1] or match[3]:
            yield match.span(1 if match[1] else 2)


def _passwords_in_run(text: str, literals: list[_Range]) -> Iterator[_Range]:
    joined = "".join(text[start:end] for start, end in literals)
    offsets = [0, *accumulate(end - start for start, end in literals)]
    for first, last in _passwords(joined, in_prose=False):
        for k in range(bisect_right(offsets, first) - 1, len(literals)):
            if offsets[k] >= last:
                break
            start, end = literals[k]
            yield start + max(0, first - offsets[k]), min(end, start + last - offsets[k])

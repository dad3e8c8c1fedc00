"""Keeps passwords out of every text that is shown or stored."""

import re

_PASSWORD = re.compile(
    r"(?i)(?<=\w://)[^\s:/@]*:(?P<url>\S*)@|\b(?:pwd|password)\s*=\s*(?P<keyed>\{[^}]*\}|[^;'\"\s]*)"
)


def redact(text: str, *, keep_length: bool = False) -> str:
    """`text` with stars for passwords. A source line keeps its length, so carets line up."""

    def hide(match: re.Match[str]) -> str:
        start, end = match.span(match.lastgroup or 0)
        stars = "*" * (end - start if keep_length else 3)
        return text[match.start() : start] + stars + text[end : match.end()]

    return _PASSWORD.sub(hide, text)

"""Phrases that messages share."""


def counted(count: int, noun: str) -> str:
    """As in 'no subscripts', '1 subscript' and '2 subscripts'."""
    return f"1 {noun}" if count == 1 else f"{count or 'no'} {noun}s"

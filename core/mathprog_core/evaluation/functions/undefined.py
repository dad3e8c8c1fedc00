"""The failure that operators and built-in functions raise."""


class Undefined(Exception):
    """An operation has no result. The evaluator that catches this adds the place."""

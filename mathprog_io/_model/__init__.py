"""What the later stages ask of a checked model: its objects' names, and its use of tables."""

from importlib import import_module


def __getattr__(name: str) -> object:
    """A `Model` that an earlier release has pickled looks for its class here."""
    if name != "Model":
        raise AttributeError(name)
    return import_module("mathprog_io").Model

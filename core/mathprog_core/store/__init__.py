"""Symbols as integer codes, and tuples as columns of codes."""

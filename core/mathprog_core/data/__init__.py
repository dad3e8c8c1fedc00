"""The data that a model is given, and the reader of data sections.

A section goes from text to `tokens`, and each of its blocks to `records`. `section` checks those,
and keeps them in the types of `given`.
"""

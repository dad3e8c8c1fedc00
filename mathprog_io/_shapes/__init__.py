"""Which columns of a table, or which parts of a Python value, hold subscripts and values."""

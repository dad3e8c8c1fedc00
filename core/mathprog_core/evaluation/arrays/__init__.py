"""The array engine: evaluates an expression once, for all rows of a frame."""

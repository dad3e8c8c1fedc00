"""The generated problem and its solution, as plain arrays."""

"""The driver contract, and the core's side of every table statement."""

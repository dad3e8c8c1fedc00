"""A run's data: from data files, from the tables of `-d`, and from Python and `--set`."""

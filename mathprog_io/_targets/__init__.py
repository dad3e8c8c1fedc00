"""Targets: the places that hold tables by name, such as a database, a folder or a workbook."""

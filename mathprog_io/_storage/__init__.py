"""Stored solutions and exported data: tidy tables in a database, a folder or a workbook."""

"""What the ODBC, MySQL and SQL drivers share: everything but their names."""

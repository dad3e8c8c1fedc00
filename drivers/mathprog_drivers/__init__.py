"""The built-in table drivers."""

"""A solved instance, and its values as DataFrames and as text."""

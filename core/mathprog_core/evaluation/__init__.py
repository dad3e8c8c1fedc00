"""Runs a checked model's statements against its data."""

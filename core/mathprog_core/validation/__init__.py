"""Finds all the faults in a model's data in one pass, where a run stops at the first."""

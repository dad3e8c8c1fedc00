"""Solving with HiGHS."""

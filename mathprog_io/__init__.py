"""Run GNU MathProg models against real data."""

"""Problem, solution and report files."""

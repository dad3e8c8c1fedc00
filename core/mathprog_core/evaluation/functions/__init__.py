"""What each operator and built-in function means, for both evaluators."""

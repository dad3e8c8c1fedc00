"""The tuple-at-a-time evaluator, for recursion, random numbers and the wording of errors."""

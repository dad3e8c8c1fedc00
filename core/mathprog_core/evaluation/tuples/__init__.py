"""The tuple-at-a-time evaluator, for what is sequential by nature and for the wording of errors."""

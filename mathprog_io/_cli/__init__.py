"""The two commands. Their entry modules load no NumPy until `process` has prepared for it."""

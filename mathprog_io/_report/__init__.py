"""The web page of a run, or of stored runs."""

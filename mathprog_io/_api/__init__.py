"""The Python API, and its functions that carry out a request. The commands call those too."""

"""Scenario sweeps: inputs are read here, solved on Dask workers, and stored here."""

"""The members of sets, parameters, variables and constraints during a run."""

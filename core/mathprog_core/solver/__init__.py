"""Solving with HiGHS, Gurobi or CPLEX, and explaining a missing solution."""

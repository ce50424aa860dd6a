"""The bridge from CVXPY."""

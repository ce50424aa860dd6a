"""Convex models written as in CVXPY, solved by graph-based forward-backward splitting."""

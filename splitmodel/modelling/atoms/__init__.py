"""Convex and concave functions of expressions."""

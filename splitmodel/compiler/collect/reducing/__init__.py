"""Smaller, equal forms of a model, for solves that are free to change its nodes."""

"""Graphs, matrices, relocators and exact certificates. Knows nothing of models."""

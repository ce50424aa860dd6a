"""Comparisons, families of graphs, and plots."""

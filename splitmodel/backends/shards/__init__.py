"""Sums over rows of data that stays where it is."""

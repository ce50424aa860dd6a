"""The operators that a plan is made of."""

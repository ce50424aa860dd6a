"""Small passes from a model to a Plan, each able to map results back."""

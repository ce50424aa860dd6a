"""Running a plan, and judging its points on the model."""

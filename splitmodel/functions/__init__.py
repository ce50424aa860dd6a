"""Value, prox, gradient and curvature on arrays. Knows nothing of expressions."""

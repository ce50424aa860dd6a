"""Linear maps: apply, adjoint, norm, structure and solves."""

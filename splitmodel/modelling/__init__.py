"""What the user writes: leaves, affine operations, atoms, constraints and curvature."""

"""Operations that are affine in their variables."""

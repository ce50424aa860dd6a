"""The choices that a plan is built to."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True)
class Recipe:
    """What, besides the model, decides the plan."""

    presolve: bool = True
    rescale: bool = True  # whether the user's variables may have steps of their own
    reduce: bool = False  # whether slack variables may be taken out
    screen: bool = False  # whether columns that rest at zero may be left out
    careful: bool = False  # columns are nearly collinear: no Gram matrices, and far looser steps
    tempered: bool = False  # its heavy costs end near zero, so the units come from the light ones
    unfactored: float = 0.0  # the work spent in vain on the DCT or conjugate gradients
    rough: bool = False  # whether single precision and conjugate gradients may stand in, where they pay
    near: bool = False  # it starts from the answer to a similar model, so the polish may do without factors
    uncentred: bool = False  # sparse features keep their means, since a factor needs their entries
    # The set-up that resolvents for smooth terms may cost, in iterations on gradients.
    allowance: float = 40.0

    @property
    def step_range(self) -> tuple[float, float]:
        """The shortest and longest step, over the natural one; further out, the solves lose their digits.

        Coordinates that no prox acts on start with the longest.
        """
        return (1e-3, 1e20) if self.careful else (1e-6, 1e6)

"""Checks users' own terms at the point found, since the residuals take their code at its word."""

from __future__ import annotations

import numpy as np

from splitmodel._arrays import Array
from splitmodel.compiler.evidence import Evidence
from splitmodel.functions.checking import gradient_is_consistent, prox_is_consistent
from splitmodel.functions.epigraph import Epigraph, Sublevel


def faulty_term(evidence: Evidence, natural: Array) -> str | None:
    """What is wrong with the first term whose prox or gradient does not belong to its value."""
    for j, term in enumerate(evidence.model.terms):
        if term.function.trusted or not term.count:
            continue
        point, slope = evidence.points[j], evidence.multipliers[j] / term.weight
        if j in evidence.by_gradient:
            part, is_sound = "gradient", gradient_is_consistent(term.function, point)
        else:
            step = float(np.mean(term.map.row_squares(natural)) * term.weight.mean()) or 1.0
            part, is_sound = "prox", prox_is_consistent(term.function, point + step * slope, step)
            if is_sound and isinstance(term.function, Epigraph | Sublevel):
                # A prox of the wrong weight still projects on something, but spoils the duals.
                inner = term.function.function
                is_sound = prox_is_consistent(inner, (point + step * slope)[: inner.width], step)
        if not is_sound:
            return (
                f"The {part} of {', '.join(term.labels())} does not agree with its value at the point found. "
                "Test the term with splitmodel.check_term."
            )
    return None

"""The front door for monotone inclusions, which need be no minimisation."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable, Iterable
from contextlib import closing
from typing import Any

import numpy as np

from splitmodel._arrays import Array
from splitmodel.backends.choice import open_backend
from splitmodel.backends.operators import Forward, Operators
from splitmodel.errors import SolverError
from splitmodel.schemes.choice import choose_scheme
from splitmodel.solver.driver import Run, Start
from splitmodel.solver.ledger import Ledger
from splitmodel.solver.options import Options, shows_options
from splitmodel.solver.reasons import INTERRUPTED, undecided, warn_if_unexpected
from splitmodel.solver.result import OPTIMAL, SOLVER_ERROR, USER_LIMIT, Result
from splitmodel.solver.stopping import find_zero


class Inclusion:
    """Find x with 0 ∈ A_1 x + … + A_n x + B_1 x + … + B_p x.

    Each resolvent is a function J(v, t) that gives J_{tA}(v). Each cocoercive operator is a pair (B, β)
    with ⟨Bx − By, x − y⟩ ≥ ‖Bx − By‖²/β; with β = None it is estimated by backtracking.
    """

    def __init__(
        self,
        resolvents: Iterable[Callable[[Array, float], Any]],
        cocoercive: Iterable[tuple[Callable[[Array], Any], float | None]] = (),
        *,
        shape: int | tuple[int, ...],
    ) -> None:
        self.shape = tuple(np.atleast_1d(shape).tolist())
        if not all(isinstance(length, int) and length > 0 for length in self.shape):
            raise ValueError(f"shape must be a positive integer or a tuple of them, not {shape!r}.")
        self._operators = Operators(
            [_Shaped(J, f"Resolvent {i + 1}", self.shape) for i, J in enumerate(resolvents)],
            [_Cocoercive(pair, f"Operator B{j + 1}", self.shape) for j, pair in enumerate(cocoercive)],
            math.prod(self.shape),
        )
        self._last: Start | None = None
        self.result: Result | None = None

    @shows_options(without=("presolve",))
    def solve(self, **options: Any) -> Result:
        """Run the scheme, with the options of `Problem.solve` except `presolve`.

        `warm_start` may also be a point to start from. The result's x is node 1's output.
        """
        settings = Options.read(options, without=("presolve",))
        ledger = Ledger(settings, self.shape)
        operators = self._operators
        nodes, smooth = len(operators.resolvents), len(operators.forwards)
        scheme = choose_scheme(settings.graph, settings.subgraph, nodes, smooth, None)
        start = self._start(settings.warm_start)
        if settings.verbose:
            print(f"{nodes} resolvents and {smooth} cocoercive operators on {scheme!r}")
        self.result = None
        with closing(open_backend(settings.backend)) as backend, np.errstate(all="ignore"):
            run = Run(operators, scheme, start, backend, ledger)
            ledger.begin()
            try:
                halt, grounds = find_zero(run, settings.tol)
            except KeyboardInterrupt:
                self._conclude(run, USER_LIMIT, INTERRUPTED)
                raise
            except SolverError as error:
                self._conclude(run, SOLVER_ERROR, str(error))
                raise
            if grounds is not None:
                return self._conclude(run, OPTIMAL, grounds)
            result = self._conclude(run, *undecided(halt, run, str(run.residuals)))
        warn_if_unexpected(halt, result.reason, settings)
        return result

    def __copy__(self) -> Inclusion:
        """The same inclusion, not yet solved."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self), _last=None, result=None)
        return twin

    def __repr__(self) -> str:
        nodes, smooth = len(self._operators.resolvents), len(self._operators.forwards)
        return f"<Inclusion: {nodes} resolvents, {smooth} cocoercive operators, shape {self.shape}>"

    def _start(self, warm_start: Any) -> Start:
        if warm_start is None or isinstance(warm_start, bool | np.bool_):
            return self._last if warm_start and self._last else Start(np.zeros(self._operators.size))
        point = np.asarray(warm_start)
        if point.dtype.kind not in "fiu" or point.shape != self.shape or not np.isfinite(point).all():
            raise ValueError(f"warm_start must be True, False or a finite point of shape {self.shape}.")
        return Start(point.astype(float).ravel())

    def _conclude(self, run: Run, status: str, reason: str) -> Result:
        last = run.snapshot() if run.has_state else None
        self._last = (last or self._last) if status in (OPTIMAL, USER_LIMIT) else None
        x = None if last is None else last.x.reshape(self.shape).copy()
        betas = [forward.beta for forward in self._operators.forwards]
        self.result = run.ledger.close(status, reason, x, run.iteration.scheme, betas.copy)
        return self.result


class _Shaped:
    """Calls a user's function on a copy in the user's shape, and checks what comes back."""

    def __init__(self, function: Callable[..., Any], name: str, shape: tuple[int, ...]) -> None:
        if not callable(function):
            raise TypeError(f"{name} must be a function, not {function!r}.")
        self._function, self._name, self._shape = function, name, shape

    def __call__(self, v: Array, *step: float) -> Array:
        value = np.asarray(self._function(v.reshape(self._shape).copy(), *step))
        if value.dtype.kind not in "fiub" or (value.shape != self._shape and not value.size == v.size == 1):
            raise ValueError(
                f"{self._name} must return real numbers of shape {self._shape}, "
                f"but gave {value.dtype} values of shape {value.shape}."
            )
        return value.reshape(-1)


class _Cocoercive(Forward):
    def __init__(self, pair: Any, name: str, shape: tuple[int, ...]) -> None:
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise TypeError(f"{name} must be a pair (B, beta); give beta=None to have it estimated.")
        function, beta = pair
        if beta is not None and not (isinstance(beta, numbers.Real) and 0 <= float(beta) < math.inf):
            raise ValueError(f"{name} needs a finite constant beta ≥ 0, or None, not {beta!r}.")
        self._function = _Shaped(function, name, shape)
        self._beta = None if beta is None else float(beta)

    def __call__(self, x: Array) -> Array:
        return self._function(x)

    @property
    def beta(self) -> float | None:
        return self._beta

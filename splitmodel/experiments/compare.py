"""`compare`: every model under every combination of options."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

from splitmodel.experiments import subjects
from splitmodel.experiments.columns import COLUMNS, MODEL, label_column, measure_column
from splitmodel.experiments.grid import Variant, labelled, variants
from splitmodel.experiments.subjects import Model
from splitmodel.experiments.table import Comparison
from splitmodel.experiments.trial import Trial, run_trial
from splitmodel.inclusion import Inclusion
from splitmodel.solver.options import Options
from splitmodel.solver.result import INFEASIBLE, OPTIMAL, SOLVER_ERROR, UNBOUNDED

_REFERENCE_TOL = 1e-10
_REFERENCE_ITERATIONS = 10_000  # at least; five times the longest run if that is more


def compare(
    models: Model | Iterable[Model] | Mapping[Any, Model],
    *,
    reference: Any = None,
    measures: Mapping[str, Callable[[Any], Any]] | None = None,
    **options: Any,
) -> Comparison:
    """Solve each model from a cold start with each combination of options, and tabulate the runs.

    models: a Problem or an Inclusion, a list of them, or a dict by name. They are left as they were.
    options: those of `solve`. A list is compared value by value, a dict likewise under its own labels,
        and anything else is fixed. So a sequence of stepsizes is a list within the list.
    reference: the optimal value (for an Inclusion, the solution) that errors are measured from, or a dict
        of them by model. By default each model is solved once more, to a tight tolerance.
    measures: further columns, as {heading: function}. Each function is called with the solved model,
        while the variables hold that run's values.
    """
    named, measures = _read_models(models), dict(measures or {})
    Options.check_names(options)
    grid = variants(options)
    columns = [MODEL, *map(label_column, grid[0].labels), *COLUMNS]
    for heading, measure in measures.items():
        if heading in ("reason", *(column.name for column in columns)):
            raise ValueError(f"The table has a column {heading!r} already. Give the measure another heading.")
        if not callable(measure):
            raise TypeError(
                f"The measure {heading!r} must be a function of the solved model, not {measure!r}."
            )
    references = _read_references(reference, named)

    trials, notes = [], []
    for name, model in named.items():
        runs = [run_trial(name, model, variant, measures) for variant in grid]
        if name not in references:
            references[name], doubt = _find_reference(model, runs)
            notes += [f"{name}: {doubt}"] if doubt else []
        for run in runs:
            run.error = subjects.error(run.answer, references[name])
        notes += _coincidence(model, runs)
        trials += runs
    columns += map(measure_column, measures)
    return Comparison(trials, columns, references, notes + _remarks(trials))


def _read_models(models: Any) -> dict[str, Model]:
    if not isinstance(models, Iterable) or isinstance(models, str):
        models = [models]
    if not isinstance(models, Mapping):
        models = {f"model {place}": model for place, model in enumerate(models, 1)}
    named = labelled("models", models)
    for name, model in named.items():
        if not isinstance(model, Model):
            raise TypeError(f"{name!r} is a {type(model).__name__}, not a splitmodel Problem or Inclusion.")
    return named


def _read_references(given: Any, models: dict[str, Model]) -> dict[str, Any]:
    if given is None:
        return {}
    pairs = labelled("reference", given) if isinstance(given, Mapping) else dict.fromkeys(models, given)
    if unknown := pairs.keys() - models.keys():
        raise ValueError(f"There is a reference for {min(unknown)!r}, but the models are {list(models)}.")
    return {name: subjects.read_reference(name, models[name], value) for name, value in pairs.items()}


def _find_reference(model: Model, runs: list[Trial]) -> tuple[Any, str]:
    """The optimum, and any doubt about it."""
    finished = [(run, run.result) for run in runs if run.result is not None]
    if not finished or any(run.status in (INFEASIBLE, UNBOUNDED) for run in runs):
        return None, ""
    # Only these options describe the circumstances; the rest are what is being compared.
    first = finished[0][0].variant.options
    options: dict[str, Any] = {name: first[name] for name in ("backend", "time_limit") if name in first}
    longest = max(result.iterations for _, result in finished)
    options |= {"tol": _REFERENCE_TOL, "max_iters": max(_REFERENCE_ITERATIONS, 5 * longest)}
    tight = run_trial("", model, Variant(options, {}), {})
    if tight.status == OPTIMAL:
        return tight.answer, ""
    solved = [run for run in runs if run.status == OPTIMAL]
    if not solved:
        return None, f"no errors are given, as the reference solve ended with status {tight.status}."
    best = min([tight, *solved], key=_last_residual)
    return best.answer, (
        f"the reference has a residual of {_last_residual(best):.0e}, so errors near that mean little. "
        "Pass reference= if you know the optimum."
    )


def _last_residual(trial: Trial) -> float:
    if trial.result is None or trial.result.x is None or trial.status == SOLVER_ERROR:
        return float("inf")
    history = trial.result.history
    return float(max(history.primal_residual[-1], history.dual_residual[-1]))


def _coincidence(model: Model, runs: list[Trial]) -> list[str]:
    """A note if several graphs were asked for, and gave one and the same scheme on two nodes."""
    pairs = [
        run for run in runs if run.result and run.result.scheme.n == 2 and run.result.scheme.N[1, 0] == 1
    ]
    if len({(run.variant.labels.get("graph"), run.variant.labels.get("subgraph")) for run in pairs}) < 2:
        return []
    name = runs[0].model
    if isinstance(model, Inclusion) or not all(run.variant.options.get("presolve", True) for run in pairs):
        return [f"{name}: there are only two nodes, so the graphs coincide."]
    return [
        f"{name}: presolve left two nodes, so the graphs coincide. presolve=False gives each term a node."
    ]


def _remarks(trials: list[Trial]) -> list[str]:
    """Failures and warnings, each once, with the runs that it concerns."""
    concerned: dict[str, list[str]] = {}
    for trial in trials:
        for remark in [trial.reason] if trial.status == SOLVER_ERROR else trial.remarks:
            concerned.setdefault(remark, []).append(trial.title)
    return [
        f"{first}{f' and {len(others)} more' if others else ''}: {remark}"
        for remark, (first, *others) in concerned.items()
    ]

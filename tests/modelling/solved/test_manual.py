"""The manual's tables of atoms, and the table that tests them, are held to the code."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest

import splitmodel as sm
from splitmodel.compiler.collect import Collector
from tests.modelling.solved.atoms import TABLE

PAGE = (Path(__file__).parents[3] / "docs" / "atoms.md").read_text(encoding="utf-8")
ROWS = [re.split(r" (?<!\\)\| ", line.strip("| ")) for line in PAGE.splitlines() if line.startswith("| `")]
CALLS = {
    call: row
    for row in ROWS
    if len(row) > 2 and row[2] in ("affine", "convex", "concave")
    for call in re.findall("`(.+?)`", row[0])
}
NOT_ATOMS = {"as_prox", "as_smooth", "check_term", "prox_term", "smooth_term", "sympy_term"}
EXPORTED = {name for name in sm.modelling.__all__ if inspect.isfunction(getattr(sm, name))} - NOT_ATOMS


def called(calls):
    return {name for call in calls for name in re.findall(r"(\w+)\(", call)}


def test_every_exported_atom_is_listed():
    assert called(CALLS) == EXPORTED


def test_every_curved_atom_is_tested_against_cvxpy():
    curved = called(call for call, row in CALLS.items() if row[2] != "affine") - {"psd_wrap"}
    assert curved == {name.split()[0] for name in TABLE}


@pytest.mark.parametrize("call", CALLS)
def test_the_stated_curvature_and_role(call):
    unknowns = {"x": sm.Variable(3), "y": sm.Variable(3), "X": sm.Variable((3, 3)), "t": sm.Variable()}
    data = {"c": np.arange(1.0, 4), "C": np.ones((3, 3)), "P": np.eye(3) + 1}
    expression, row = eval(call, {**vars(sm), **unknowns, **data}), CALLS[call]
    assert expression.curvature.lower() == row[2]
    if row[2] != "affine":
        term = sm.sum(expression if row[2] == "convex" else -expression)
        terms = Collector(sm.Minimize(term), []).collect().model.terms
        assert row[3] == ("either" if all(each.function.smooth for each in terms) else "prox")

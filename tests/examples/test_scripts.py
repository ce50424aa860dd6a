"""Each example runs small, in a folder of its own, and leaves a table or a picture."""

import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

SCRIPTS = sorted((Path(__file__).parents[2] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_the_example_runs(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [script.name, "--small"])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert len(capsys.readouterr().out.splitlines()) > 2 or list(tmp_path.glob("*.png"))


def test_the_quickstart_names_its_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.datasets", None)
    with pytest.raises(SystemExit, match=r"pip install .*examples"):
        runpy.run_path(str(SCRIPTS[0].with_name("quickstart.py")))

"""Every Python block of the manual runs, and the API page names everything that is exported."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import splitmodel as sm
from splitmodel.solver.options import Options

ROOT = Path(__file__).parents[1]
PAGES = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (
        blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
        )
    )
}


@pytest.mark.parametrize("page", PAGES)
def test_the_code_of_a_page_runs_and_prints(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in PAGES[page]:
        exec(compile(block, page, "exec"), namespace)
    plt.close("all")
    assert capsys.readouterr().out


def test_every_exported_name_and_option_is_documented():
    text = "".join((ROOT / "docs" / page).read_text(encoding="utf-8") for page in ("api.md", "atoms.md"))
    names = [*sm.__all__, *sm.stepsizes.__all__, *sm.graphs.__all__, *Options.__dataclass_fields__]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_ci_runs_the_test_command_of_the_readme():
    commands = [
        line for line in (ROOT / "README.md").read_text(encoding="utf-8").splitlines() if "bin/pytest" in line
    ]
    assert commands
    assert commands[0] in (ROOT / ".ci" / "run").read_text()

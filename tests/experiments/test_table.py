import pickle
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import splitmodel as sm
from tests.solver.instances import lasso

NAME, LABEL = r"<b>$\bad{$ & 50%</b>", '_x^2, "$y$"'


@pytest.fixture(scope="module")
def table():
    return sm.compare({NAME: lasso(), "[b]": lasso()}, stepsize={LABEL: "constant", "γ→0": "unknown"})


def test_text_is_aligned_and_omits_empty_columns(table):
    head, rule, first, failed = str(table).splitlines()[:4]
    assert repr(table) == str(table)
    assert len(head) == len(rule) == len(first) == len(failed)
    assert first.startswith(NAME) and failed.endswith("–")
    assert "value" not in head and table[0]["value"] is None


def test_html_keeps_labels_as_text(table):
    page = ElementTree.fromstring(table._repr_html_())
    assert [cell.text for cell in page.iter("td")][:3] == [NAME, LABEL, "optimal"]
    assert not list(page.iter("b"))
    assert [note.text for note in page.iter("p")] == table.notes


def test_latex_keeps_labels_as_text(table):
    lines = table.to_latex().splitlines()
    assert lines[4].startswith(r"$<$b$>$\$\textbackslash{}bad\{\$ \& 50\%$<$/b$>$ & \_x\textasciicircum{}2")
    assert lines[7].startswith(r"{[}b{]} & $\gamma$$\to$0 & solver\_error")
    assert all(line.isascii() for line in lines if not line.startswith("%"))
    assert {line.count(" & ") + 1 for line in lines[4:8]} == {len(lines[0].split("{")[-1]) - 1}


def test_the_data_frame_and_the_csv_agree(table, tmp_path):
    frame, path = table.to_dataframe(), tmp_path / "runs.csv"
    assert table.to_csv(path) == path.read_text(encoding="utf-8")
    read = pd.read_csv(path)
    assert list(read.columns) == list(frame.columns) == [*table[0], "reason"]
    assert list(read.stepsize) == list(frame.stepsize) == [LABEL, "γ→0"] * 2
    np.testing.assert_allclose(read[["iterations", "error", "mu"]], frame[["iterations", "error", "mu"]])


def test_a_table_pickles(table):
    assert str(pickle.loads(pickle.dumps(table))) == str(table)


def test_a_missing_column_is_named(table):
    with pytest.raises(AttributeError, match="no column 'iters'"):
        _ = table[0].iters


def test_the_plot_keeps_labels_as_text(table):
    figure = table.plot()
    figure.canvas.draw()
    assert [ax.get_title() for ax in figure.axes] == [NAME, "[b]"]
    assert [text.get_text() for text in figure.legends[0].get_texts()] == [LABEL, "γ→0"]
    assert [len(line.get_ydata()) for line in figure.axes[0].lines] == [table[0].iterations]
    plt.close(figure)


def test_a_crowded_plot_names_only_the_fastest():
    table = sm.compare(lasso(), graph=sm.graphs.admissible(4), tol=1e-3)
    figure = table.plot()
    labels = [text.get_text() for text in figure.legends[0].get_texts()]
    assert len(figure.axes[0].lines) == 38
    assert (labels[0], labels[-1]) == (min(table, key=lambda row: row.iterations).graph, "28 slower")
    plt.close(figure)


def test_a_name_gives_a_column(table):
    assert table["iterations"] == [row.iterations for row in table]
    assert table["reason"][1] == table[1].reason

"""What `compare` returns."""

from __future__ import annotations

import csv
import io
import numbers
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from splitmodel._extras import require
from splitmodel.experiments import convergence
from splitmodel.experiments.columns import Column
from splitmodel.experiments.formats import Sheet
from splitmodel.experiments.trial import Trial


class Row(Mapping[str, Any]):
    """One run. A cell is `row["iterations"]` or `row.iterations`.

    Besides its cells it has `reason`, the `options` it was solved with, and `result` (None if it raised).
    """

    def __init__(self, trial: Trial, columns: Sequence[Column]) -> None:
        self.reason, self.options, self.result = trial.reason, trial.variant.options, trial.result
        self._cells = {column.name: column.read(trial) for column in columns}

    def __getitem__(self, name: str) -> Any:
        return self._cells[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._cells)

    def __len__(self) -> int:
        return len(self._cells)

    def __getattr__(self, name: str) -> Any:
        cells = vars(self).get("_cells", {})
        if name not in cells:
            raise AttributeError(f"There is no column {name!r}. The columns are {', '.join(cells)}.")
        return cells[name]

    def __repr__(self) -> str:
        return f"Row({self._cells})"


class Comparison:
    """A row for each run, in the order of the models and options. `references` has each model's optimum."""

    def __init__(
        self, trials: list[Trial], columns: Sequence[Column], references: dict[str, Any], notes: list[str]
    ) -> None:
        self.references, self.notes = references, notes
        self._trials = trials
        self._rows = [Row(trial, columns) for trial in trials]
        shown = [column for column in columns if any(row[column.name] is not None for row in self._rows)]
        self._sheet = Sheet(
            [column.heading for column in shown],
            [any(isinstance(row[column.name], numbers.Real) for row in self._rows) for column in shown],
            [[column.show(row[column.name]) for column in shown] for row in self._rows],
            notes,
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __iter__(self) -> Iterator[Row]:
        return iter(self._rows)

    def __getitem__(self, index: int | slice | str) -> Any:
        """Rows by position, or a column by name."""
        if isinstance(index, str):
            return [record[index] for record in self._records()]
        return self._rows[index]

    def __repr__(self) -> str:
        return self._sheet.text()

    def _repr_html_(self) -> str:
        return self._sheet.html()

    def to_latex(self) -> str:
        """A `tabular` that needs no package. The notes follow it as comments."""
        return self._sheet.latex()

    def to_dataframe(self) -> Any:
        """A pandas DataFrame with every column, and each run's `reason`."""
        return require("pandas", "pandas").DataFrame(self._records())

    def to_csv(self, path: str | os.PathLike[str] | None = None) -> str:
        """The DataFrame's contents as CSV, also written to `path` if one is given. Needs no pandas."""
        records, stream = self._records(), io.StringIO()
        writer = csv.DictWriter(stream, list(records[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(records)
        if path is not None:
            Path(path).write_text(stream.getvalue(), encoding="utf-8")
        return stream.getvalue()

    def plot(self) -> Any:
        """Draw each run's residual by iteration, a panel for each model, and return the matplotlib Figure."""
        return convergence.plot(self._trials)

    def _records(self) -> list[dict[str, Any]]:
        return [{**row, "reason": row.reason} for row in self._rows]

"""A table of text cells as plain text, HTML and LaTeX. No cell is ever read as markup."""

from __future__ import annotations

import html
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

_GREEK = {letter: unicodedata.name(letter).split()[-1].lower() for letter in "αβγδεζηθκμνπρστω"}
_GREEK["λ"] = "lambda"  # Unicode spells it "lamda"
_LATEX = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **{letter: f"$\\{name}$" for letter, name in _GREEK.items()},
        **{sign: f"${sign}$" for sign in "<>|"},
        # After a line break, these would be taken for its options.
        **{sign: f"{{{sign}}}" for sign in "[]*"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "→": r"$\to$",
        "ℓ": r"$\ell$",
        "−": "$-$",
        "′": "$'$",
        "²": "$^2$",
        "–": "--",
        "…": r"\dots{}",
    }
)


@dataclass(frozen=True)
class Sheet:
    headings: list[str]
    numeric: list[bool]
    cells: list[list[str]]
    notes: Sequence[str]

    def text(self) -> str:
        rows = [[_one_line(cell) for cell in row] for row in (self.headings, *self.cells)]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        rows.insert(1, ["-" * width for width in widths])
        layout = [
            f"{'>' if right else '<'}{width}" for right, width in zip(self.numeric, widths, strict=True)
        ]
        lines = ["  ".join(map(format, row, layout)).rstrip() for row in rows]
        return "\n".join([*lines, "", *self.notes] if self.notes else lines)

    def html(self) -> str:
        def line(tag: str, row: list[str]) -> str:
            sides = ("right" if right else "left" for right in self.numeric)
            cells = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for side, cell in zip(sides, row, strict=True)
            )
            return f"<tr>{''.join(cells)}</tr>"

        body = "\n".join(line("td", row) for row in self.cells)
        notes = "".join(f"<p>{html.escape(note)}</p>" for note in self.notes)
        table = f"<table>\n<thead>{line('th', self.headings)}</thead>\n<tbody>\n{body}\n</tbody>\n</table>"
        # The classes keep a notebook's MathJax away from labels that hold a $.
        return f'<div class="tex2jax_ignore mathjax_ignore">\n{table}{notes}\n</div>'

    def latex(self) -> str:
        head, *body = (
            " & ".join(_one_line(cell).translate(_LATEX) for cell in row) + r" \\"
            for row in (self.headings, *self.cells)
        )
        sides = "".join("r" if right else "l" for right in self.numeric)
        table = [
            rf"\begin{{tabular}}{{{sides}}}",
            r"\hline",
            head,
            r"\hline",
            *body,
            r"\hline",
            r"\end{tabular}",
        ]
        return "\n".join(table + [f"% {_one_line(note)}" for note in self.notes])


def _one_line(text: str) -> str:
    return " ".join(text.splitlines())

"""A table of text for a paper, and its exports."""

import re
from typing import Any

import numpy as np
import pandas as pd

from .._estimators.core.table import Table, as_paragraphs, notes_of

NOT_ESTIMATED = "not estimable"
_STARTS_FORMULA = ("=", "+", "-", "@", "\t", "\r")  # a spreadsheet runs such a cell
_LATEX = {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",  # at the start of a row, it would be read as an option of the line break
    "*": "{*}",
    "\n": " ",
} | {character: "\\" + character for character in "&%$#_{}"}


def as_text(value: Any) -> str:
    """A user's label. A whole number has no decimals, and the parts of a tuple are joined by commas."""
    if isinstance(value, tuple):
        return ", ".join(as_text(part) for part in value)
    if isinstance(value, float | np.floating):
        return f"{value:.10g}"
    return str(value)


def number(value: float, digits: int, *, is_ratio: bool = False) -> str:
    """A number with so many decimals. A ratio that would then read as 0 is given as a bound."""
    smallest = 10.0**-digits
    if is_ratio and value < smallest / 2:
        return f"<{smallest:.{digits}f}"
    if abs(value) >= 1e9:
        return f"{value:.{digits}e}"
    return f"{value:.{digits}f}"


def p_value(p: float) -> str:
    """A p-value as journals print it."""
    if np.isnan(p):
        return ""
    if p < 0.001:
        return "<0.001"
    return f"{p:.3f}" if p < 0.1 else f"{p:.2f}"


def _in_latex(text: Any) -> str:
    return re.sub(r"(?s).", lambda match: _LATEX.get(match[0], match[0]), str(text))


def _in_spreadsheet(text: Any) -> Any:
    if isinstance(text, str) and text.lstrip(" ").startswith(_STARTS_FORMULA):
        return "'" + text
    return text


def _written(text: str, buf: Any, encoding: str | None = None) -> str | None:
    """Write the text to a path or a file; or return it, if `buf` is None."""
    if buf is None:
        return text
    if hasattr(buf, "write"):
        buf.write(text)
    else:
        with open(buf, "w", encoding=encoding or "utf-8") as file:
            file.write(text)
    return None


class TextTable(Table):
    """Each export has the table's notes, and shows any label as it was typed, never as markup or as a formula."""

    @property
    def _constructor(self) -> type:
        return TextTable

    def to_html(self, buf: Any = None, *, encoding: str | None = None, **options: Any) -> str | None:
        """As in pandas, with the notes as paragraphs after the table."""
        html = pd.DataFrame(self).to_html(**options)
        return _written(html + "\n" + as_paragraphs(notes_of(self)), buf, encoding)

    def to_csv(self, path_or_buf: Any = None, **options: Any) -> str | None:
        """As in pandas, with a last row for each note. A quote leads any text that a spreadsheet would run."""
        table = pd.DataFrame(self)
        notes = pd.DataFrame("", index=notes_of(self), columns=table.columns)
        if table.index.nlevels == 1:
            table = pd.concat([table, notes]).rename_axis(index=table.index.name)
        table = table.map(_in_spreadsheet).rename(index=_in_spreadsheet, columns=_in_spreadsheet)
        return table.rename_axis(index=_in_spreadsheet, columns=_in_spreadsheet).to_csv(path_or_buf, **options)

    def to_latex(self, buf: Any = None, *, caption: str | None = None, label: str | None = None) -> str | None:
        """A table that needs no LaTeX package, with the notes under it. The `caption` is LaTeX, and is not escaped."""

        def row(cells: list[Any]) -> str:
            return " & ".join(_in_latex(as_text(cell)) for cell in cells) + r" \\"

        lines = [r"\begin{table}", r"\centering"]
        if caption is not None:
            lines.append(rf"\caption{{{caption}}}")
        if label is not None:
            lines.append(rf"\label{{{label}}}")
        lines += [rf"\begin{{tabular}}{{l{'c' * self.shape[1]}}}", r"\hline"]
        for level in range(self.columns.nlevels):
            lines.append(row(["", *self.columns.get_level_values(level)]))
        lines.append(r"\hline")
        lines += [row(list(cells)) for cells in self.itertuples()]
        lines += [r"\hline", r"\end{tabular}"]
        lines += [rf"\par{{\footnotesize {_in_latex(note)}\par}}" for note in notes_of(self)]
        lines.append(r"\end{table}")
        return _written("\n".join(lines) + "\n", buf)

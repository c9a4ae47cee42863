"""The DataFrame in which results are given."""

from html import escape
from shutil import get_terminal_size
from textwrap import fill

import pandas as pd


class Table(pd.DataFrame):
    """Printed, it wraps its columns where pandas would hide some, and ends with its notes.

    Those are ``attrs["population"]``, which says who the results are for, and any ``attrs["aic"]`` and
    ``attrs["note"]``.
    """

    @property
    def _constructor(self) -> type:
        """By this pandas keeps the class in whatever it derives from a table."""
        return Table

    def __repr__(self) -> str:
        width = get_terminal_size().columns
        lines = [line for note in notes_of(self) for line in note.splitlines()]
        notes = [fill(line, width, break_on_hyphens=False) for line in lines]
        with pd.option_context("display.max_columns", None, "display.width", width):
            return "\n".join([super().__repr__(), *notes]).rstrip()

    def _repr_html_(self) -> str | None:
        html = super()._repr_html_()
        if not html:  # the user has turned pandas' HTML off
            return html
        return html + as_paragraphs(notes_of(self))


def for_population(table: pd.DataFrame, population: str) -> Table:
    """The same table, which now says who its results are for."""
    noted = Table(table)
    noted.attrs = table.attrs | {"population": population}
    return noted


def by_fit(table: pd.DataFrame) -> dict[str, pd.DataFrame]:
    """Each fit's own table by its name, from that of `compare_fits`. The table of a lone fit has an empty name."""
    if table.columns.nlevels == 1:
        return {"": table}
    tables = {name: table[name] for name in table.columns.unique(level=0)}
    for name, attrs in table.attrs.get("of_fits", {}).items():
        if name in tables:
            tables[name].attrs = attrs
    return tables


def population_line(population: str) -> str:
    """A `population_` as it is shown with a result."""
    return f"Population: {population}."


def notes_of(table: pd.DataFrame) -> list[str]:
    """The lines that are shown under a table."""
    notes = []
    if table.attrs.get("population"):
        notes.append(population_line(table.attrs["population"]))
    if "aic" in table.attrs:
        notes.append(f"AIC: {table.attrs['aic']:.2f}.")
    if table.attrs.get("note"):
        notes.append(table.attrs["note"])
    return notes


def summary_html(table: pd.DataFrame) -> str:
    """An estimator's summary with its notes, as a notebook shows it under the estimator's diagram."""
    return table.to_html(float_format="{:.4g}".format, max_rows=100) + as_paragraphs(notes_of(table))


def as_paragraphs(notes: list[str]) -> str:
    """Notes as HTML. They are escaped, as they may hold a user's labels."""
    return "".join(f"<p>{escape(str(note))}</p>" for note in notes)

"""The DataFrame in which results are given."""

from shutil import get_terminal_size

import pandas as pd


class Table(pd.DataFrame):
    """Printed, it wraps its columns where pandas would hide some, and ends with any ``attrs["note"]``."""

    @property
    def _constructor(self) -> type:
        return Table

    def __repr__(self) -> str:
        with pd.option_context("display.max_columns", None, "display.width", get_terminal_size().columns):
            return f"{super().__repr__()}\n{self.attrs.get('note', '')}".rstrip()

    def _repr_html_(self) -> str | None:
        html, note = super()._repr_html_(), self.attrs.get("note")
        return f"{html}<p>{note}</p>" if html and note else html

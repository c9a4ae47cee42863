"""What a compact copy has in place of its training rows."""

from typing import Any, NoReturn


def refuse_compact(what: str) -> NoReturn:
    """Raise for something that needs the training rows."""
    raise ValueError(f"{what} needs the training rows, which compact() removed. Ask the full model, where the data is.")


class Removed:
    """Stands in for a part of a fit. It has only the attributes that it is given, and refuses any other clearly."""

    def __init__(self, **kept: Any) -> None:
        vars(self).update(kept)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):
            raise AttributeError(name)
        refuse_compact("This")

"""What a compact copy has in place of its training rows."""

from typing import Any, NoReturn


def refuse_compact(what: str) -> NoReturn:
    """Raise for something that needs the training rows."""
    raise ValueError(f"{what} needs the training rows, which compact() removed. Ask the full model, where the data is.")


class Removed:
    """What is left of a part of a fit: only the attributes that were `kept`. Any other raises a clear error."""

    true_likelihood: Any = None  # a regression's copy that an earlier release stored did not keep it

    def __init__(self, **kept: Any) -> None:
        vars(self).update(kept)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # pickle and copy look for special methods, and expect the usual error
            raise AttributeError(name)
        refuse_compact("This")

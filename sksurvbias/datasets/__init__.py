"""Real cohorts, and simulators whose truth is known."""

from ._dengue import load_dengue
from ._designs import make_bounded, make_competing, make_dependent, make_outbreak, make_short_follow_up
from ._hepatitis import make_hepatitis
from ._loaders import load_abortion, load_aids, load_channing, load_diabetic, load_stanford
from ._relapses import load_colon, load_rotterdam
from ._simulators import (
    make_aft,
    make_bivariate,
    make_clinic,
    make_length_biased,
    make_mean_rate,
    make_pairwise,
)
from ._truth import Truth

__all__ = [
    "Truth",
    "load_abortion",
    "load_aids",
    "load_channing",
    "load_colon",
    "load_dengue",
    "load_diabetic",
    "load_rotterdam",
    "load_stanford",
    "make_aft",
    "make_bivariate",
    "make_bounded",
    "make_clinic",
    "make_competing",
    "make_dependent",
    "make_hepatitis",
    "make_length_biased",
    "make_mean_rate",
    "make_outbreak",
    "make_pairwise",
    "make_short_follow_up",
]

"""The old names of modules that have moved. A pickle names its classes by module, so those of a release need them."""

import sys

from ._solvers import least_squares, marginal_curves, pairs

for old, module in {"aft": least_squares, "bivariate": pairs, "kaplan_meier": marginal_curves}.items():
    sys.modules[f"{__package__}._solvers.{old}"] = module

"""The mean-rate equations in time linear in the rows, for fixed covariates or a time interaction.

The symbols pi, eta, Lambda, g, S0 and d, and the `on_x` names, are those of mean_rate.py. See also "Smooth sums" in
doc/methods.md. Here the covariates are a `Product`: a column is a row's value U_i times a factor F_j of the time. The
column's *kind* says which factor that is: 0 for the constant 1, and k for the interaction's k-th function of time.

A row's relative hazard is then alpha_i B(b_i, t_j), where b_i holds its coefficients on those functions. Every sum over
the rows is smooth in both, so it is computed on a grid of nodes in log alpha and in b, and interpolated. At one node b:

    rise_j  the baseline's step at t_j times B(b, t_j)
    A_j     the sum of the rises before t_j, so that Lambda_ij = alpha_i A_j
    C_j     the sum of rise times F before t_j, so that g_ij = U_i (F_j - alpha_i C_j)

So every sum over the rows is one of exp(-alpha A_j) times a power of alpha. Fixed covariates have one node in b.
"""

from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from ..._kernels.mean_rate import add_node_sums, polynomials_in_alpha, sums_before_events
from ..._kernels.recurrences import mean_rate_adjoints, mean_rate_steps
from ..._typing import Array
from ..._weights.arrays import BLOCK_CELLS, head_sums, pieces, row_products
from ..._weights.selection import Selection
from ..interpolation import MAX_RANGE, SMALL, analytic, hazard_ratios
from ..scaled import KindPair, Product, ScaledCovariates, VaryingCovariates
from .cox_varying import VaryingPoint
from .mean_rate import Adjoints, MeanRateEquation

_LOWEST_EXPONENT = -600  # a survival below exp(-600) counts for nothing, and exp is slow where it underflows


class _Grid(NamedTuple):
    """The nodes of the interpolation. A basis takes a function's values at the nodes to its values at the rows."""

    alpha: Array  # (nodes in alpha,)
    alpha_basis: Array  # (rows, nodes in alpha)
    B: Array  # (times, nodes in b): the part of the relative hazard that changes with time
    b_basis: Array  # (rows, nodes in b)
    row_alpha: Array  # (rows,): each row's own alpha
    shift: float  # taken from every log alpha to centre them, and so added to the log of every step


class _NodeSums(NamedTuple):
    """The sums over the rows that the nodes in b give, with a row for each time."""

    S1: Array  # the sum of pi exp(eta - Lambda) g, which is the derivative of S0 in beta
    S0_fall: Array  # minus the derivative of S0 in each node's A
    on_steps: Array  # the derivative of the score in the log of one step, with S0 and the other steps held fixed


@dataclass
class SmoothPoint(VaryingPoint):
    """The equation at some beta, with the sums from which its derivatives follow."""

    grid: _Grid
    rises: Array  # (times, nodes in b)
    S0: Array  # (times,)
    S0_fall: Array  # (times, nodes in b): minus the derivative of S0 in each node's A
    mean_g: Array  # (times, coefficients)
    on_steps: Array  # (times, coefficients): the derivative of the score in the log of a step, as later steps follow
    centred_g: Array  # (events, coefficients): each event's g less the mean at its time


def _survivals(rise: Array, alpha: Array, *, latest_first: bool = False) -> Iterator[tuple[slice, Array]]:
    """Yield runs of times, each with exp(-A_j alpha) as (those times, nodes in alpha). A run fits in the cache."""
    A = _sums_before(rise)
    runs = list(pieces(len(A), BLOCK_CELLS // 8 // len(alpha)))
    if latest_first:
        runs.reverse()
    for times in runs:
        exponent = np.multiply.outer(-alpha, A[times])  # NumPy is fastest with the long axis last
        if alpha.max() * A[times.stop - 1] > -_LOWEST_EXPONENT:
            np.maximum(exponent, _LOWEST_EXPONENT, out=exponent)
        yield times, np.exp(exponent, out=exponent).T


def _sums_before(values: Array) -> Array:
    """For each time, the sum of the values at strictly earlier times."""
    return head_sums(values)[:-1]


def _to_nodes(grid: _Grid, values: Array) -> Array:
    """Share out the rows' values (rows, columns) among the nodes, as (nodes in b, nodes in alpha, columns)."""
    n_b, n_alpha, width = grid.b_basis.shape[1], len(grid.alpha), values.shape[1]
    out = np.zeros((n_alpha, n_b * width))
    for rows in pieces(len(values), max(BLOCK_CELLS // 4 // (n_b * width), 64)):
        by_node = np.einsum("ib,ic->ibc", grid.b_basis[rows], values[rows])
        out += grid.alpha_basis[rows].T @ by_node.reshape(-1, n_b * width)
    return out.reshape(n_alpha, n_b, width).swapaxes(0, 1)


def _to_rows(grid: _Grid, values: Array) -> Array:
    """Interpolate values at the nodes (nodes in b, nodes in alpha, columns) to the rows, as (rows, columns)."""
    n_b, n_alpha, width = values.shape
    by_alpha = values.swapaxes(0, 1).reshape(n_alpha, n_b * width)
    out = np.empty((len(grid.row_alpha), width))
    for rows in pieces(len(out), max(BLOCK_CELLS // 4 // (n_b * width), 64)):
        by_node = (grid.alpha_basis[rows] @ by_alpha).reshape(-1, n_b, width)
        out[rows] = np.einsum("ib,ibc->ic", grid.b_basis[rows], by_node)
    return out


class SmoothMeanRateEquation(MeanRateEquation):
    """`MeanRateEquation` with its sums over the rows interpolated from a grid of nodes.

    Its points are `SmoothPoint`s. The methods that override the parent's type them as `Any`.
    """

    def __init__(self, exact: MeanRateEquation, product: Product) -> None:
        vars(self).update(vars(exact))  # the events, pi and G are the same, and dear to find again
        self._product = product
        self._time_of_event = np.repeat(np.arange(self.n_times), np.diff(self._event_bounds))  # as an index

    def with_trend(self, g: Array) -> Self:
        """The equation that also has each covariate times g. It holds only where their coefficients are zero."""
        product = self._product
        larger = copy(self)
        larger._product = Product(
            U=np.c_[product.U, product.U],
            center=np.r_[product.center, product.center],
            kind=np.r_[product.kind, product.kind + product.factors.shape[1]],  # each kind times g is a new one
            factors=np.c_[product.factors, product.factors * g[:, None]],
        )
        larger.parameters = self._parameters_with_trend()
        return larger

    def _grid(self, beta: Array) -> _Grid | None:
        """The nodes for these coefficients, or None if the hazard ratios range too widely to be interpolated."""
        ratios = hazard_ratios(*self._product.predictor(beta), for_survival=True)
        if ratios is None:
            return None
        log_alpha, b_basis, B = ratios
        if not np.ptp(log_alpha) <= MAX_RANGE:  # also if it is NaN
            return None
        shift = float(log_alpha.max() + log_alpha.min()) / 2
        # exp(-A exp(x)) stays bounded within pi / 2 of the real line.
        nodes, alpha_basis = analytic(log_alpha - shift, np.pi / 2)
        return _Grid(np.exp(nodes), alpha_basis, B, b_basis, np.exp(log_alpha - shift), shift)

    def evaluate(self, beta: Array) -> Any:
        """The `SmoothPoint` at `beta`, or None if the grid or the baseline cannot be computed there."""
        grid = self._grid(beta)
        if grid is None:
            return None
        product = self._product
        F = np.ascontiguousarray(product.in_time())

        # Equation 8.
        weighted_deaths = self._deaths * self._inverse_G
        pi_at_nodes = (grid.b_basis.T * self._pi) @ grid.alpha_basis
        steps = mean_rate_steps(weighted_deaths, grid.B, grid.alpha, pi_at_nodes)
        if not (steps > 0).all():
            return None
        S0 = weighted_deaths / steps
        rises = steps[:, None] * grid.B

        event_U = product.U[self._event_rows]
        S1, S0_fall, on_steps_directly = self._node_sums(grid, rises, S0, F, event_U)
        mean_g = S1 / S0[:, None]
        # A step also lowers every later S0, and so moves the later steps and means.
        on_steps = mean_rate_adjoints(on_steps_directly, self._deaths[:, None] * mean_g, S0, rises, S0_fall)

        # Equation 7, in which an event has g = U (F - alpha C).
        alpha_C = self._sums_before_events(grid, rises, product.factors)
        centred_g = event_U * (F[self._time_of_event] - alpha_C[:, product.kind])
        centred_g -= mean_g[self._time_of_event]

        point = SmoothPoint(
            beta=beta,
            score=self._v[self._event_rows] @ centred_g,
            information=np.zeros((len(beta), len(beta))),  # summed below, by methods that need the point
            log_steps=np.log(steps) - grid.shift,
            centers=product.center * F,
            grid=grid,
            rises=rises,
            S0=S0,
            S0_fall=S0_fall,
            mean_g=mean_g,
            on_steps=on_steps,
            centred_g=centred_g,
        )
        # beta moves the score through each S0, whose derivative is S0 times the mean of g, and also directly.
        point.information += self._score_fall(point).T @ (S0[:, None] * mean_g)
        point.information += product.gram(self._direct_information(point))
        return point

    def _node_sums(self, grid: _Grid, rises: Array, S0: Array, F: Array, event_U: Array) -> _NodeSums:
        """The sums over the rows, given each column's factor F (times, coefficients), and the U of each event."""
        product = self._product
        pi = self._pi[:, None]
        at_nodes = _to_nodes(grid, np.hstack([pi * product.U, pi]))
        alpha = grid.alpha[:, None]
        weighted_U = np.ascontiguousarray(self._v[self._event_rows, None] * event_U)
        shared = F, product.kind, self._deaths / S0, self._event_bounds, weighted_U
        event_basis = self._event_basis(grid)

        sums = _NodeSums(S1=np.zeros(F.shape), S0_fall=np.empty_like(rises), on_steps=np.zeros(F.shape))
        for b, at_node in enumerate(at_nodes):
            pi_U, pi_alone = at_node[:, :-1], at_node[:, -1]
            by_power = np.hstack([alpha * pi_U, alpha**2 * pi_U, alpha**3 * pi_U])
            B = grid.B[:, b].copy()
            rise = rises[:, b].copy()
            C = _sums_before(rise[:, None] * product.factors)
            of_node = B, rise, C, event_basis[:, b].copy()
            later = np.zeros((2, F.shape[1]))
            for times, survival in _survivals(rise, grid.alpha, latest_first=True):
                add_node_sums(times.start, survival @ by_power, of_node, shared, later, sums.S1, sums.on_steps)
                sums.S0_fall[times, b] = B[times] * (survival @ (grid.alpha**2 * pi_alone))
        return sums

    def _event_basis(self, grid: _Grid) -> Array:
        """What takes the nodes' rises to the steps in each event's own hazard, as (events, nodes in b)."""
        return np.ascontiguousarray(grid.b_basis[self._event_rows] * grid.row_alpha[self._event_rows, None])

    def _sums_before_events(self, grid: _Grid, rises: Array, Y: Array) -> Array:
        """For each event, the sum over the earlier times of the step in its own hazard times Y.

        Y is (times, columns), and the result (events, columns).
        """
        return sums_before_events(self._event_basis(grid), self._event_bounds, rises, np.ascontiguousarray(Y))

    def _score_fall(self, point: SmoothPoint) -> Array:
        """Minus the derivative of the score in each S0, as (times, coefficients). S0 divides the step and mean g."""
        return (point.on_steps - self._deaths[:, None] * point.mean_g) / point.S0[:, None]

    def _deaths_over_S0(self, point: SmoothPoint) -> Array:
        """d / S0 as a column. Times a row's term of S0, it is the number of events expected of that row."""
        return (self._deaths / point.S0)[:, None]

    def _sums_over_times(self, point: SmoothPoint, Y: Array, derivatives: Sequence[tuple[int, ...]]) -> Array:
        """For each row, sum_j pi exp(eta - Lambda) P Y_j, as (derivatives, rows, columns of Y).

        P is what differentiating exp(eta - Lambda) in beta brings down, apart from the row's U. Each item of
        `derivatives` lists the kinds of the columns in which to differentiate, and all must be equally long:

            ()      P = 1
            (k,)    P = F_k - alpha C_k
            (k, l)  P = (F_k - alpha C_k) (F_l - alpha C_l) - alpha (the sum of the earlier rises times F_k F_l)

        Several are taken at once because they share the exponentials, which cost most.
        """
        grid = point.grid
        factors = np.ascontiguousarray(self._product.factors)
        kinds = np.array(derivatives, dtype=np.int64)
        n_derivatives, order = kinds.shape
        n_b, n_alpha, n_columns = grid.B.shape[1], len(grid.alpha), Y.shape[1]
        # The powers start at 1, since exp(eta) is alpha B.
        alpha_powers = grid.alpha ** np.arange(1, order + 2)[:, None, None]
        Y_by_column = np.ascontiguousarray(Y.T)

        at_nodes = np.empty((n_b, n_alpha, n_derivatives * n_columns))
        for b in range(n_b):
            B = grid.B[:, b].copy()
            rise = point.rises[:, b].copy()
            C = np.zeros(factors.shape[1])
            curvature = np.zeros(n_derivatives)
            by_power = np.zeros((n_derivatives * (order + 1) * n_columns, n_alpha))
            for times, survival in _survivals(rise, grid.alpha):
                polynomials = polynomials_in_alpha(B[times], rise[times], factors[times], kinds, C, curvature)
                by_power += (polynomials[:, :, None] * Y_by_column[:, times]).reshape(-1, len(survival)) @ survival
            by_power = by_power.reshape(n_derivatives, order + 1, n_columns, n_alpha)
            at_nodes[b] = np.sum(by_power * alpha_powers, axis=1).reshape(-1, n_alpha).T
        out = _to_rows(grid, at_nodes)
        out *= self._pi[:, None]
        return out.reshape(len(out), n_derivatives, n_columns).swapaxes(0, 1)

    def _sums_of_S0_terms(self, point: SmoothPoint, Y: Array) -> Array:
        """For each row, the sum over the times of its term of S0 times Y_j, as (rows, columns of Y)."""
        return self._sums_over_times(point, Y, derivatives=[()])[0]

    def _direct_information(self, point: SmoothPoint) -> list[KindPair]:
        """The information with S0 and the baseline held fixed, in one block for each unordered pair of kinds."""
        factors = self._product.factors
        pairs = self._product.pairs_of_kinds()
        # Differentiating S1 gives a weight to every row.
        row_weights = self._sums_over_times(point, self._deaths_over_S0(point), pairs)[:, :, 0].T
        # Differentiating an event's own g gives the second derivative of its Lambda.
        left, right = np.transpose(pairs)
        curvature = self._sums_before_events(point.grid, point.rises, factors[:, left] * factors[:, right])
        row_weights[self._event_rows] += self._v[self._event_rows, None] * curvature
        return [KindPair(*pair, weight) for pair, weight in zip(pairs, row_weights.T, strict=True)]

    def residuals(self, point: Any) -> tuple[Array, Array, Array]:
        expected = self._sums_of_S0_terms(point, self._deaths_over_S0(point))[:, 0]
        martingale = -expected / self._v
        martingale[self._event_rows] += 1
        score_terms = self._v[self._event_rows, None] * point.centred_g
        return self._event_rows, score_terms, martingale

    def _adjoints(self, point: Any, seeds: Array | None) -> Adjoints:
        """The adjoints of the score, or of `log_steps @ seeds` if `seeds` is given."""
        if seeds is None:
            return self._adjoints_of_score(point)
        return self._adjoints_of_steps(point, seeds)

    def _adjoints_of_steps(self, point: SmoothPoint, seeds: Array) -> Adjoints:
        """The adjoints of `log_steps @ seeds`, for `seeds` of shape (times, outputs)."""
        seeds = np.ascontiguousarray(seeds)
        on_steps = mean_rate_adjoints(seeds, np.zeros(seeds.shape), point.S0, point.rises, point.S0_fall)
        # By equation 8, the log of a step is log d - log S0 - log G.
        return Adjoints(
            on_events=(on_steps / self._deaths[:, None])[self._time_of_event],
            on_pi=-self._sums_of_S0_terms(point, on_steps / point.S0[:, None]),
            on_steps=on_steps,
            slope=-on_steps.T @ point.mean_g,
        )

    def _adjoints_of_score(self, point: SmoothPoint) -> Adjoints:
        """The adjoints of the score. A row's pi enters it through S0, through S1 and through the centre of U."""
        product = self._product
        on_pi = -self._sums_of_S0_terms(point, self._score_fall(point))

        # The score is the sum over the rows of U (observed - expected), where both are weighted sums of F - alpha C.
        alpha_C = self._v[self._event_rows] @ self._sums_before_events(point.grid, point.rises, product.factors)
        observed = self._deaths @ product.factors - alpha_C  # of all events together, for each kind
        columns_by_kind = self._product.columns_by_kind
        first_derivatives = [(kind,) for kind in columns_by_kind]
        expected_by_kind = self._sums_over_times(point, self._deaths_over_S0(point), first_derivatives)
        for (kind, columns), expected in zip(columns_by_kind.items(), expected_by_kind, strict=True):
            # log pi_i lowers every row's centred U by pi_i U_i / sum(pi).
            through_center = self._pi[:, None] * (expected.sum() - observed[kind]) / self._pi.sum()
            on_pi[:, columns] += product.U[:, columns] * (through_center - expected)

        # An event is a term of the score, and is also part of its step's numerator.
        on_events = point.centred_g + (point.on_steps / self._deaths[:, None])[self._time_of_event]
        return Adjoints(on_events, on_pi, point.on_steps, slope=-point.information)

    def leverage(self, point: Any, inverse: Array) -> Array:
        U = self._product.U
        leverage = np.zeros(len(U))
        # The two parts of the information in `evaluate`, row by row: that through S0, and the direct one.
        coefficient_fall = self._score_fall(point) @ inverse.T
        for kind, columns in self._product.columns_by_kind.items():
            through_S0 = self._sums_over_times(point, coefficient_fall[:, columns], derivatives=[(kind,)])[0]
            leverage += row_products(through_S0, U[:, columns])
        return leverage + self._product.quadratic_forms(self._direct_information(point), inverse)


def mean_rate_equation(
    selection: Selection, covariates: ScaledCovariates | VaryingCovariates, *, population_weights: bool
) -> MeanRateEquation:
    """The mean-rate equation: interpolated if the sample is large and the covariates allow it, and otherwise exact."""
    exact = MeanRateEquation(selection, covariates, population_weights=population_weights)
    if len(selection.sample) <= SMALL:
        return exact
    product = exact.product()
    if product is None:
        return exact
    return SmoothMeanRateEquation(exact, product)

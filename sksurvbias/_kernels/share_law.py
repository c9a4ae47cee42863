"""The derivatives of the log integrals of the share law, which `_solvers/prognosis/share_kernel.py` sets out."""

import numpy as np

from .._typing import Array
from .compile import vector_kernel

# The places of the arguments of a log integral: log H(r), log(k x), log(a x), log b, and the log of its width.
HAZARD, KX, AX, B, WIDTH = range(5)


@vector_kernel
def log_integral_derivatives(
    parameters: tuple[Array, Array, Array, Array],
    start: Array,
    x: Array,
    rise: Array,
    complement: Array,
    log_complement: Array,
    share: Array,
) -> tuple[Array, Array]:
    """The slopes (5, points) and second derivatives (5, 5, points) of the log of a weighted sum of the kernel at x.

    `parameters` are k, a, b and H(r). They and `start`, where the integral begins, are (points,). The rest are
    (nodes, points), and `share` is each node's share of the sum. A slope of the log sum is the mean slope of the log
    kernel. A second derivative is the log kernel's mean one, plus the covariance of its slopes.
    """
    n_nodes, n_points = x.shape
    all_slopes = np.empty((5, n_points))
    all_second = np.empty((5, 5, n_points))
    mean = np.empty(5)
    second = np.empty((5, 5))  # only on and above the diagonal
    for point in range(n_points):
        k = parameters[0][point]
        a = parameters[1][point]
        b = parameters[2][point]
        hazard_at_referral = parameters[3][point]
        mean[:] = 0
        second[:] = 0
        for node in range(n_nodes):
            at = node, point
            kx = k * x[at]
            ax = a * x[at]
            kx_hazard = kx * (hazard_at_referral + rise[at])  # k x H(T)
            ax_over_complement = ax / complement[at]
            ax_odds = ax_over_complement - ax  # a x V^a / (1 - V^a)
            moved = 1 - start[point] / x[at]  # the slope of log x in the log width

            in_kx = kx - kx_hazard
            in_ax = (b - 1) * ax_odds - ax
            in_b = b * log_complement[at]
            in_width = moved * (in_kx + in_ax)
            weight = share[at]
            # Loops over a tuple have a fixed length, so the compiler unrolls them and keeps the sums in registers.
            slopes = -rise[at], in_kx, in_ax, in_b, in_width
            for i, slope in enumerate(slopes):
                mean[i] += weight * slope
                for j, other in enumerate(slopes):
                    if j >= i:
                        second[i, j] += weight * slope * other

            twice_in_kx = in_kx - kx * kx_hazard
            twice_in_ax = in_ax - (b - 1) * ax_odds * ax_over_complement
            second[HAZARD, HAZARD] -= weight * rise[at]
            second[HAZARD, KX] -= weight * kx_hazard
            second[KX, KX] += weight * twice_in_kx
            second[AX, AX] += weight * twice_in_ax
            second[AX, B] += weight * b * ax_odds
            second[B, B] += weight * in_b
            # The width acts through both k x and a x.
            second[HAZARD, WIDTH] -= weight * moved * kx_hazard
            second[KX, WIDTH] += weight * moved * twice_in_kx
            second[AX, WIDTH] += weight * moved * twice_in_ax
            second[B, WIDTH] += weight * moved * b * ax_odds
            second[WIDTH, WIDTH] += weight * (moved * moved * (twice_in_kx + twice_in_ax) + (1 - moved) * in_width)

        for i in range(5):
            all_slopes[i, point] = mean[i]
            for j in range(i, 5):
                all_second[i, j, point] = all_second[j, i, point] = second[i, j] - mean[i] * mean[j]
    return all_slopes, all_second

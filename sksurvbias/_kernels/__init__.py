"""Layer 1: the kernels, which are loops compiled by Numba. They take and return plain arrays, and check nothing.

- `compile`: the decorators. `vectors` and `prefetch`: small steps that several kernels share.
- `rows`: passes over tall arrays. `risk`: sums over risk sets. `ranks`: counts of pairs, and searches.
- `walk`, `sweeps`, `paths`: product limits along curves, along parallel lines, and with relative hazards.
- `windows`: recruitment windows. `share_law`: the second derivatives of a large prognosis.
- `descent`, `error_hazards`, `recurrences`: the inner loops of the lasso, the transformation and the mean-rate models.

`v` holds case weights. An adjoint is the derivative of some final results, or outputs, in an intermediate quantity, and
`on_x` is the adjoint of x. The outputs are on its last axis, and their number is the `width`.

Three habits are for speed. A loop over a few columns is written out, since an array expression would allocate memory
each time. An optional array is passed empty, since None would make Numba compile the kernel again. And `&` or a product
with a condition stands for an `if` where the processor could not predict the branch.
"""

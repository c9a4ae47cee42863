"""Layer 3: the chance of being observed, and the inverse-probability weights that undo it.

R is the time to referral, U and L those to the opening and the cutoff of recruitment, C that to the end of follow-up,
and X the observed time. `v` holds the case weights. doc/walkthrough.md shows the terms below on six rows.

G
    G(r-, t-) = P(L >= r, C >= t), the chance that a subject referred at r is recruited, and is still followed at t.
surface
    An estimate of G over the plane of (r, t). `surfaces/` has one for each design.
path
    G is estimated by a product limit (Kaplan-Meier) along a rising path from the origin to (r, t). `paths/` computes
    those. The default path is the "axis": along the axis of r to (r, 0), and then straight up.
leg
    One straight part of a path. On the axis, the first leg gives the chance of being recruited, and the second that of
    then being followed to t.
table, slot, column
    Risk sets need G for every row at every event time. A table holds it more briefly: event times with (nearly) the
    same G share a slot, and rows with (nearly) the same G share a column. Its shape is (slots, columns).
part
    A run of a table's slots. A large table is computed one part at a time, and never held whole.
adjoint
    As in reverse-mode differentiation: the derivative of some final results in an intermediate quantity. `on_x` is
    the adjoint of x. Its last axis has an entry for each result, or "output", and their number is the `width`.
    To "pull back" an adjoint is to apply the chain rule, down to the derivatives in the case weights.
"""

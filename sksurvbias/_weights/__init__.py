"""Layer 3: the chance of being observed, and the weights that undo it.

Three words recur. A leg is one straight part of the path along which G is estimated. A slot is a run of event times
that share one row of a table of G. An adjoint is the derivative of some result in a quantity, on its way back to the
case weights. doc/walkthrough.md shows each on six rows.
"""

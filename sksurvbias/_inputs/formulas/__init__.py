"""What a formula may hold, and how it becomes columns. `matrix/formula.py` is the way in.

`syntax` reads the text into terms, each a product of `expressions`. Those call the `functions`, among them `splines`
and the `levels` of C(). `factors` learns what each expression gives, and `terms` multiplies the factors' columns.
"""

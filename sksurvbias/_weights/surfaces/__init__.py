"""The estimates of G(r-, t-) = P(L >= r, C >= t), one for each design and path. Each is a `Surface`.

- `surface`: what they all offer.
- `one_time`: no referral, so that G depends on t alone.
- `axis`: referral, on the default path.
- `walker`: referral, exactly along the curves `zeta`. `staircase` approximates that for large samples.
- `window`: recruitment opens as well as closes.
- `given`, `levels`: G that depends on covariates, through Cox models or in separate levels.
- `recruitment`: nobody is lost to follow-up, so that G depends on r alone.
- `episodes`: a surface's table, for rows that are parts of a subject's follow-up.
"""

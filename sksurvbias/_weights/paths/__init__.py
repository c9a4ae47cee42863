"""Product limits along many paths at once, from which the estimates of G are built.

A path rises from the origin of the plane of (r, t). At the point (r, t), the rows with R <= r <= L and X >= t are at
risk. A row "fails" where the path passes its cutoff L, or its time X if it was censored: G is the chance of staying
under observation, so here the events play the part of censorings.

- `moves`: where rows enter and leave the risk sets of straight paths.
- `legs`: product limits along parallel straight paths, as a table.
- `path_hazards`: the same as cumulative hazards, when covariates multiply the hazard of failing.
- `walks`: exact product limits along curved paths.
- `thin`: exact product limits in just those regions where risk sets are small.
"""

"""The best-fitting template, its best orientation, and its Fisher errors.

`best_fit` runs a fit. `coordinates` defines the vector that is varied, and `trials` makes trial
templates on a few hundred frequencies. `descent` minimises their mismatch from the starting points
that `starts` chooses. `orientation` and `harmonics` scan the angles. `held` finds the fixed
parameters that would have changed the result if they had been free.
"""

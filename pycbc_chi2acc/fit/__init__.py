"""The best-fitting template, its best orientation, and its Fisher errors.

`best_fit` runs a fit. It moves through `coordinates`, makes `trials` on a few hundred frequencies,
and minimises their mismatch by `descent` from several `starts`. `orientation` and `harmonics` scan
the angles. `held` finds the fixed parameters that would have changed the result.
"""

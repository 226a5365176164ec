"""The bank engine, which finds the templates of a bank that match a signal best.

It works in three steps. Each costs more per template than the last, and handles fewer templates:

1. `shells` orders the templates by their post-Newtonian distance from the signal.
2. `candidates` estimates the nearest ones' matches by relative binning. Each estimate comes with a
   ceiling: the most that the match can be.
3. `ranking` computes on the full grid every template whose ceiling could still win.

Relative binning uses a few hundred frequencies, called nodes. `table` holds the templates at the
nodes, `binned_signal` holds the signal there, and `engine` joins all the steps.
"""

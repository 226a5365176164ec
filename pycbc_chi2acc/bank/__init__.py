"""The bank engine, which finds the templates of a bank that match a signal best.

It works in three steps, each of which is dearer than the last and sees fewer templates:

1. `shells` orders the templates by their post-Newtonian distance from the signal.
2. `candidates` estimates the nearest ones' matches by relative binning. Each estimate comes with a
   ceiling: the most that the match can be.
3. `ranking` computes on the full grid every template whose ceiling could still win.

`table` holds the templates on the nodes, `binned_signal` the signal, and `engine` joins them.
"""

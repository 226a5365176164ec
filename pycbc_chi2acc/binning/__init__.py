"""Relative binning: overlaps from a few hundred frequencies, for trying many templates.

The overlap <s|h>(t) = Σ w s h* exp(2πift) runs over up to a million frequencies, because s and h
oscillate quickly. But the ratio of h to a reference waveform h₀ of nearby parameters is smooth. So
the sums of w s h₀* around a few hundred nodes, the summary data, are taken once, and each template
is then needed only at those nodes (Zackay, Dai & Venumadhav 2018, arXiv:1806.08792).

Two forms serve two needs:

- `summary_data` interpolates the ratio between `nodes`, and bounds its own error. It gives the
  matches of thousands of a bank's templates at once, in single precision.
- `blocks` holds the ratio constant around each node. That keeps the mismatch a sum of squares,
  which a fit by least squares needs, in double precision.

Both scan the same `delays`. `polarizations` maximises over combinations of h₊ and h×, and `sparse`
evaluates a model at the nodes.
"""

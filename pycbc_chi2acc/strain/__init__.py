"""A detector's real data.

`recorded` joins its files into the `stretches` that have no gap. `gating` takes out loud glitches,
`welch` estimates the PSD, and `level` measures how loud the noise is against a PSD.
"""

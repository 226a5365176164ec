"""A detector's real data.

`recorded` joins its files into the `stretches` that have no gap, and `masks` reads what they flag.
`gating` takes out loud glitches, `welch` estimates the PSD, and `level` measures the noise
against a PSD.
"""

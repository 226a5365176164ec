"""Reading and characterising a detector's real strain.

`recorded` joins a detector's files into `stretches` without gaps, and `masks` reads their flags of
data quality and injections. `gating` removes loud glitches, `welch` estimates the PSD, and `level`
measures the noise level relative to a PSD.
"""

"""Waveform generation: a `Model` makes waveforms, and a `Signal` is its output for one binary."""

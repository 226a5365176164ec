"""Relative binning: overlaps from a few hundred frequencies, for trying many templates."""

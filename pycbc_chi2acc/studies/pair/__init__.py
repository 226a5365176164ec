"""Comparing two models for one binary. It makes no table, so its command is in `cli.pair`."""

"""Two models, one binary. It has no table, and so its command is `cli.pair`."""

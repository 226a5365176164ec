"""The background of the simulated search: its events in Gaussian noise, and with glitches."""

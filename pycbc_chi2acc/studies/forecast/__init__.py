"""The forecast study."""

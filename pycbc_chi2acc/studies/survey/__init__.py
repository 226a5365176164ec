"""The survey study."""

"""The bias study."""

"""The bank study."""

"""The pair study."""

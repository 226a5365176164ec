"""The questions that users ask, and the running and storing of many of them."""

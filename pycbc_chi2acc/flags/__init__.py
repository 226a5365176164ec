"""The flags that commands share, and what they mean. Nothing here imports PyCBC until it runs."""

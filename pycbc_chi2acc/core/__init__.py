"""The method of the paper, on plain arrays. It needs only NumPy and SciPy."""

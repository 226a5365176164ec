"""The method, on plain arrays: NumPy and SciPy alone."""

"""The best-fitting template of a model: its orientation, its parameters and their errors."""

"""Where a model's error lies, and which part of the model to improve."""

"""The commands. Each parses, calls and prints, and imports the libraries only to run."""

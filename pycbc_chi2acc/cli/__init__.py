"""The commands. Each parses its flags, calls a study and prints, and imports libraries late."""

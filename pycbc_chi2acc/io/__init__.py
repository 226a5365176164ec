"""Reading of users' files into checked columns and curves, and reading and writing of results."""

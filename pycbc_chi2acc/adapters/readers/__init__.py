"""Users' files in, checked columns and curves out."""

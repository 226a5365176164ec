"""The bank engine, which finds the templates of a bank that match a signal best."""

"""The config: its keys, their rules, and reading it."""

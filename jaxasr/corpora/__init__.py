"""The open tasks, their sources, and noise mixing."""

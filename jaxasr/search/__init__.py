"""Graphs, and inference over them from state scores alone."""

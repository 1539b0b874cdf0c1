"""Causal recognition and enhancement of audio that comes in chunks."""

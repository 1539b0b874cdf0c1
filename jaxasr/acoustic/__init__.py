"""Gaussian mixtures, the units they model, and their training."""

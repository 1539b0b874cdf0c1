"""Scoring, benchmarks and plots."""

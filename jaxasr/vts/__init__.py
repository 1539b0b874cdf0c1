"""Model combination by vector Taylor series."""

"""From a waveform to feature vectors."""

"""Noise tracking, voice activity and speech enhancement."""

"""Spectral lines that follow the Doppler curve of a place."""

"""Doppler from the edges of a spectrum, for slow sweeps and narrow noise."""

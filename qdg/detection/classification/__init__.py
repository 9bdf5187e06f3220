"""Which waveform a detected signal has."""

"""Detectors: from what the payload kept to the signals of one pass."""

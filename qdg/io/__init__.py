"""Readers and writers of outside files: I/Q recordings, orbits, attitude and terrain."""

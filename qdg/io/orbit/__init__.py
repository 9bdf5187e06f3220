"""Orbit, navigation and attitude files."""

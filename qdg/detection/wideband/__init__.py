"""Signals that show only in the averaged cross-spectrum, and are placed by angle of arrival."""

"""Signals whose angle of arrival (AOA) follows a place."""

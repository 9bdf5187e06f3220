"""From measurements to a place and its credible region."""

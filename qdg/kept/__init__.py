"""What an acquisition keeps beside its bins: one module for each field of `KeptBins`."""

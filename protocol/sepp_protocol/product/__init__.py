"""The science product: kept data as packets."""

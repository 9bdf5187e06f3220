"""The links that carry packets between payload and ground."""

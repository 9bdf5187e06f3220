"""A virtual PlutoSDR: a model of the device, behind the network protocol of its iiod."""

"""The services. Each names its commands in `handlers`."""

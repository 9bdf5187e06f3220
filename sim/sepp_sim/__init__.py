"""The simulated world: scenarios, signals, the platform, contacts and faults."""

"""The flight application: command dispatch, services, I/Q sources, storage and downlink."""

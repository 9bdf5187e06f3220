"""Everything that outlives a reboot or a kill, in one SQLite file."""

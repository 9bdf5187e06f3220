"""Many runs at once: what `sepp campaign` does."""

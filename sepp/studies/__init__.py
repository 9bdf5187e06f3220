"""Campaigns, the paper's figures, and scoring against the simulator's truth."""

"""Restoration of load by switching, after a tie fails."""

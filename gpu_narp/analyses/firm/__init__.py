"""The firm capacity that meets a target, and where to put it."""

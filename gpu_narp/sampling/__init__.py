"""Draws the states of components in NumPy. The NumPy engine simulates with it, and the host draws steps again."""

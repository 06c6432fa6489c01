"""The NumPy reference implementation of the search and the screens. It needs no compiler."""

"""NARP's own inputs: cards, the Fortran deck, and load in the EEI format."""

"""One simulated year again, step by step around an event. Its random numbers follow from the seed."""

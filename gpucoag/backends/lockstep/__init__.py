"""The NumPy backend: the method as array operations over all replicas of a batch at once."""

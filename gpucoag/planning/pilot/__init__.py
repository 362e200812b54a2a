"""The pilot: a small simulation in NumPy, from which a run with exact sizes takes its passes and its bounds."""

"""Measures an answer's whole error, and finds the settings that keep it small."""

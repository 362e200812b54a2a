"""Compiled code for the CPU: its sources, a compiler, and the cache of builds."""

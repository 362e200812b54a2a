"""Physical units. Inside gpucoag every number is in SI units, and Pint is imported only to read a unit's name."""

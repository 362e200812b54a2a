"""A function of arrays as a list of steps, which gives its value, its derivatives and their transpose."""

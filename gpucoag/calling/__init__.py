"""A problem as a function of its parameters, for other tools to call."""

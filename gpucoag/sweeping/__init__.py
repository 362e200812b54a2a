"""One problem at several values of a parameter."""

"""Loading and drawing any kind of answer."""

"""From what users give, as arguments or in files, to a model; and back."""

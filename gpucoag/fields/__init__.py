"""The one form in which runs and solutions hand their numbers to every writer."""

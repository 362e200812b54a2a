"""The named arrays in which runs and solutions keep their numbers, and from which every writer reads."""

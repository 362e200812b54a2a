"""From exact tallies to estimates, and to and from files."""

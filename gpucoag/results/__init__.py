"""From exact tallies to estimates."""

"""The deterministic solver of the mean field and its sensitivities."""

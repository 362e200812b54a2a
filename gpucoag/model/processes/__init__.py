"""The processes beside coagulation, one class to a kind. Each turns its formulas into a table over a grid's classes."""

"""Formulas in sizes and parameters: parsing, evaluation, bounds, derivatives and C++."""

"""Reads users' tables in three steps: bytes to cells, cells to a table, and columns to their meaning."""

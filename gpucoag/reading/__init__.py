"""Reads users' files in three steps: bytes to cells, cells to a table, and columns to their meaning.

There are three things to read: a series of scans (`files`, and `distribution` for Python), a log of observables
(`observations`) and a tabulated function (`lookup`). All open their file with `opening`, and read its table with
`tables.reader`. Scans may instead come from one of the named `formats` or from a described `matrix`. Each way gives
`Readings` in the file's own units, which `amounts` turns into a `Series` of numbers of particles.
"""

"""Reads printed tables back."""

import re

import numpy as np


def table_after(text, title, has_names=False):
    """The first table whose title holds this text, as its cells by heading. A column of names has the heading ""."""
    header, _, *lines = text[text.index(title) :].split("\n\n")[0].splitlines()[1:]
    headings = re.split(r"\s{2,}", header.strip())
    if has_names:
        headings.insert(0, "")
    columns = {heading: [] for heading in headings}
    for line in lines:
        for column, cell in zip(columns.values(), re.split(r"\s{2,}", line.strip()), strict=False):
            column.append(cell)
    return columns


def numbers(cells):
    return np.array([float(cell.replace(",", "")) for cell in cells])

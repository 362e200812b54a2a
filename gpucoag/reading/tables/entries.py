"""From a table's single amounts, each with its scan and size, to an array by scan and size."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpucoag.arrays import Flags, Floats, Ints
from gpucoag.reading.channels import geometric_midpoints
from gpucoag.reading.headings import Heading
from gpucoag.reading.options import MAX_VALUES, ReadError
from gpucoag.reading.series import Edges

_LARGEST_WHOLE_SIZE = 10**12
_TOTAL_TOLERANCE = 1e-3  # the share by which a printed total may differ from the sum of the other rows


@dataclass(frozen=True, kw_only=True)
class Entries:
    """A table's amounts, one after another. All arrays have that one axis.

    Attributes:
        scans: The scan of each amount, counted from 0.
        low: The lower edge of its channel, or its size.
        high: The upper edge of its channel, or its size again.
        lines: Its line in the file.
    """

    values: Floats
    scans: Ints
    low: Floats
    high: Floats
    lines: Ints

    @classmethod
    def broadcast(cls, values: Floats, *, scans: Ints, low: Floats, high: Floats, lines: Sequence[int]) -> "Entries":
        """Flatten values by column and row, with arrays that broadcast to their shape."""
        return cls(
            values=values.ravel(),
            scans=np.broadcast_to(scans, values.shape).ravel(),
            low=np.broadcast_to(low, values.shape).ravel(),
            high=np.broadcast_to(high, values.shape).ravel(),
            lines=np.broadcast_to(lines, values.shape).ravel(),
        )

    def where(self, keep: Flags) -> "Entries":
        return Entries(
            values=self.values[keep],
            scans=self.scans[keep],
            low=self.low[keep],
            high=self.high[keep],
            lines=self.lines[keep],
        )


@dataclass(frozen=True, kw_only=True)
class Spectra:
    """Amounts by scan and size, with the sizes in ascending order and NaN for a blank."""

    sizes: Floats
    edges: Edges | None
    values: Floats
    has_repeated_sizes: bool  # whether a scan had a size twice, so that its amounts were added


def tabulate(
    entries: Entries, amount: Heading | None, *, has_channels: bool, has_whole_sizes: bool, has_times: bool
) -> Spectra:
    """Check the entries, and add them up by scan and size.

    Args:
        amount: The heading of the amounts, or None for plain counts.
        has_channels: Whether the sizes are an instrument's channels, which may be blank.
        has_whole_sizes: Whether the sizes must be whole numbers of monomers.
        has_times: Whether the scans have times, which decides the advice about a repeated size.
    """
    scan_count = int(entries.scans.max()) + 1
    entries = _without_totals_and_blanks(entries)
    _refuse_missing(entries, may_amounts_be_blank=has_channels or scan_count > 1)
    _refuse_invalid_sizes(entries, has_whole_sizes)

    midpoints = np.where(entries.low == entries.high, entries.low, geometric_midpoints(entries.low, entries.high))
    sizes, first_entries, size_indices = np.unique(midpoints, return_index=True, return_inverse=True)
    bin_count = scan_count * len(sizes)
    if bin_count > MAX_VALUES:
        raise ReadError(f"its {scan_count:,} scans of {len(sizes):,} sizes exceed the limit of {MAX_VALUES:,} values.")
    bins = entries.scans * len(sizes) + size_indices  # one for each scan and size
    is_blank = np.isnan(entries.values)
    entries_per_bin = np.bincount(bins[~is_blank], minlength=bin_count)
    has_repeated_sizes = bool(entries_per_bin.max() > 1)
    if has_repeated_sizes and amount is not None and (amount.per or amount.is_cumulative):
        repeated_lines = entries.lines[bins == entries_per_bin.argmax()]
        column = "'replicate'" if has_times else "'time'"
        raise ReadError(
            f"this size occurs twice in one scan. If these are two scans, add a column {column}.", repeated_lines[-1]
        )

    sums = np.bincount(bins[~is_blank], weights=entries.values[~is_blank], minlength=bin_count).astype(np.float64)
    # A channel that a scan does not list was not measured, whereas an exact size that it does not list has none.
    if has_channels and amount is not None:
        sums[entries_per_bin == 0] = np.nan
    else:
        sums[np.setdiff1d(bins[is_blank], bins[~is_blank])] = np.nan
    has_ranges = (entries.low < entries.high).any()
    return Spectra(
        sizes=sizes,
        edges=(entries.low[first_entries], entries.high[first_entries]) if has_ranges else None,
        values=sums.reshape(scan_count, len(sizes)),
        has_repeated_sizes=has_repeated_sizes,
    )


def _without_totals_and_blanks(entries: Entries) -> Entries:
    """Drop a total that has no label, entries that are all blank, and the 0 at size 0 that opens some histograms."""
    has_no_size = np.isnan(entries.low)
    is_total = has_no_size & np.isclose(2 * entries.values, np.nansum(entries.values), rtol=_TOTAL_TOLERANCE)
    is_blank = has_no_size & np.isnan(entries.values)
    is_origin = (entries.high == 0) & (entries.values == 0)
    keep = ~(is_total | is_blank | is_origin)
    if not keep.any():
        raise ReadError("it has no rows of numbers.")
    return entries.where(keep)


def _refuse_missing(entries: Entries, may_amounts_be_blank: bool) -> None:
    is_missing = np.isnan(entries.low) | np.isnan(entries.high)
    if not may_amounts_be_blank:
        is_missing |= np.isnan(entries.values)
    if is_missing.any():
        line = entries.lines[is_missing.argmax()]
        raise ReadError("expected a size and a count, but one of them is missing or not a finite number.", line)


def _refuse_invalid_sizes(entries: Entries, has_whole_sizes: bool) -> None:
    low = entries.low
    high = entries.high
    is_range = low < high
    is_invalid = (low == 0) | (high < low)
    if is_range.any():
        is_invalid |= low == high  # an exact size cannot stand among ranges
    faults = {"negative": low < 0, "invalid": is_invalid}
    rule = "A size must be above 0, and a channel's upper edge above its lower."
    if has_whole_sizes:
        faults |= {"fractional": low != np.floor(low), "a range": is_range, "too large": high > _LARGEST_WHOLE_SIZE}
        rule = (
            f"A size is a whole number of monomers, from 1 to {_LARGEST_WHOLE_SIZE:.0e}; --grid 32 takes any from 1 up."
        )
    for cause, is_faulty in faults.items():
        if is_faulty.any():
            first = is_faulty.argmax()
            raise ReadError(f"the size '{low[first]:.15g}' is {cause}. {rule}", entries.lines[first])

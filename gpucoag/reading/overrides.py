"""What the user says of a file's sizes and amounts, which comes before what its headings say."""

import re
from dataclasses import replace

from gpucoag.errors import InputError, shorten
from gpucoag.reading.heading_units import means_proportions
from gpucoag.reading.headings import PLAIN_COUNT, Heading, Kind, read_heading
from gpucoag.reading.options import Options, ReadError
from gpucoag.reading.series import TOP_ROW, Readings

_PER_CHANNEL = re.compile(r"\b(per (channel|bin|size)|differential)\b", re.IGNORECASE)


def with_overrides(readings: Readings, options: Options) -> Readings:
    """Put the options `size_unit`, `amounts` and `amount_unit` into the headings."""
    size = readings.size
    amount = readings.amount
    account = readings.account
    if options.size_unit:
        is_undescribed_matrix = size.text == TOP_ROW and amount.text == PLAIN_COUNT.text
        if is_undescribed_matrix and not options.amounts:
            raise ReadError("nothing says what its numbers are. Give --amounts, such as dN/dlogDp or number.")
        size = replace(size, kind=Kind.DIAMETER, unit=options.size_unit)
    if options.amounts or options.amount_unit:
        amount = _overridden_amount(amount, options)
    if options.amounts:
        account += f", taken as {options.amounts}"
    return replace(readings, size=size, amount=amount, account=account)


def _overridden_amount(amount: Heading, options: Options) -> Heading:
    if options.amounts:
        described = _read_amounts_option(options.amounts)
        # A word such as "number" says what is counted, and leaves open whether the counts are cumulative.
        if amount.is_cumulative and not described.per and not _PER_CHANNEL.search(options.amounts):
            described = replace(described, is_cumulative=True)
        amount = replace(described, unit=described.unit or amount.unit)
    if options.amount_unit:
        return replace(amount, unit=options.amount_unit, is_concentration=not means_proportions(options.amount_unit))
    if amount.is_concentration and not amount.unit and options.size_unit:
        raise ReadError("its amounts have no unit. Give --amount-unit, such as 1/cm3, or relative for proportions.")
    return amount


def _read_amounts_option(text: str) -> Heading:
    """Read the option as a heading. A bare "number" or "volume", which could head sizes too, is an amount here."""
    heading = read_heading(text)
    if weight := re.fullmatch(r"(number|surface|volume|mass)\b.*", text.lower()):
        return replace(heading, kind=Kind.AMOUNT, weight=weight[1])
    if heading.kind is not Kind.AMOUNT:
        raise InputError(
            f"--amounts is what a heading would say, such as number, volume, dN/dlogDp or dN/dD; not {shorten(text)}."
        )
    return heading

"""How many digits a number shows."""

import math
from collections.abc import Iterable

from rmafit.errors import check_count

MOST_DIGITS = 15
STAR_LEVELS = (0.05, 0.01, 0.001)
STAR_LEGEND = "* p < 0.05; ** p < 0.01; *** p < 0.001."

# Powers of ten that are written out in full.
_POSITIONAL = range(-4, 9)
# Sharing a column's decimals may give a large entry this many digits more than were asked for.
_SPARE_DIGITS = 3


def format_number(value: float, digits: int = 3) -> str:
    """A number for a sentence, to `digits` significant digits; whole digits are never dropped.

    Examples
    --------
    >>> format_number(-0.031773), format_number(2426.43), format_number(0.00002)
    ('-0.0318', '2426', '2.00e-05')
    """
    return number_text(value, check_count("digits", digits, most=MOST_DIGITS))


def format_p(value: float) -> str:
    """A p-value for a sentence.

    Examples
    --------
    >>> format_p(0.0123), format_p(0.0001)
    ('p = 0.012', 'p < 0.001')
    """
    return "p < 0.001" if value < 0.001 else f"p = {p_text(value, 3)}"


def shared_decimals(values: Iterable[float], digits: int) -> int:
    """Decimals for a column: enough for its small entries, but not dictated by a tiny one."""
    powers = [_power(value, digits) for value in values if value and math.isfinite(value)]
    needed = [digits - 1 - power for power in powers if power in _POSITIONAL]
    return max(0, min(max(needed, default=0), digits + 1))


def number_text(value: float, digits: int, decimals: int = 0) -> str:
    """At least `digits` significant digits, and the column's `decimals` where they are sensible."""
    if not math.isfinite(value):
        return str(float(value))
    if value == 0:
        return f"{0:.{decimals}f}"
    power = _power(value, digits)
    if power not in _POSITIONAL:
        return f"{value:.{digits - 1}e}"
    needed = digits - 1 - power
    return f"{value:.{max(0, needed, min(decimals, needed + _SPARE_DIGITS))}f}"


def p_text(value: float, digits: int, column: Iterable[float] = ()) -> str:
    """A p-value to three decimals or more, never as zero.

    One more decimal is used below the last place, so that 1/10,000 from 9,999 resamples reads
    0.0001. The bound for smaller values then follows suit throughout the `column`.
    """
    places = max(digits, 3)
    last, finer = float(f"1e-{places}"), float(f"1e-{places + 1}")
    if value < finer:
        if any(finer <= other < last for other in column):
            return f"<{finer:.{places + 1}f}"
        return f"<{last:.{places}f}"
    # 0.0496 printed as 0.050 would seem to miss the level that it meets.
    crosses = any(value < level <= round(value, places) for level in STAR_LEVELS)
    return f"{value:.{places + (value < last or crosses)}f}"


def error_text(value: float, largest: float) -> str:
    """An uncertain number, to the decimals that give the column's `largest` two digits."""
    power = _power(largest, 2)
    if power not in _POSITIONAL:
        return number_text(value, 2)
    return f"{value:z.{max(1 - power, 0) if largest else 0}f}"


def share_text(value: float, digits: int) -> str:
    """A number from 0 to 1, to `digits` decimals."""
    return f"{value:z.{digits}f}"


def percent_text(fraction: float, digits: int) -> str:
    """A fraction as a percentage; one that is not zero never prints as zero."""
    text = f"{100 * fraction:z.{max(digits - 2, 0)}f}"
    return (number_text(100 * fraction, 1) if fraction and not float(text) else text) + "%"


def stars_text(p_value: float | None) -> str:
    """A star for each conventional level that the p-value is below."""
    return "" if p_value is None else "".join("*" for level in STAR_LEVELS if p_value < level)


def _power(value: float, digits: int) -> int:
    """The power of ten after rounding, so that 9.996 counts as 10.0."""
    return int(f"{value:.{digits - 1}e}".partition("e")[2])

"""Which cells are missing values, and which of those the user should hear about."""

from collections.abc import Collection, Iterable

# Lower case. Among numbers all of these are missing.
_USUAL = {"", "na", "n/a", "n.a.", "nan", "null", "<na>", "#n/a", "#na", "."}
_ERRORS = {"#div/0!", "#value!", "#ref!", "#name?", "#num!", "#null!", "#spill!", "#calc!"}
_DOUBTFUL = {"?", "missing"}
# These may also mean zero, or name a level: no treatment, a negative test.
_LEVELS = {"none", "-", "--", "---", "–", "—", "−"}
_ALL = _USUAL | _ERRORS | _DOUBTFUL | _LEVELS


def is_mark(cell: str) -> bool:
    """Whether a cell among numbers stands for a missing value."""
    return cell.lower() in _ALL


def doubtful_among_numbers(marks: Iterable[str]) -> list[str]:
    """The marks that may mean something other than a value not recorded."""
    return sorted(mark for mark in marks if mark.lower() not in _USUAL)


def missing_among_text(cells: Collection[str]) -> list[str]:
    """The distinct cells of a text column that are taken as missing, the empty one aside."""
    marks = _ALL - _LEVELS - {"", "missing"}
    # Na is sodium, and Nan a name.
    return sorted(cell for cell in cells if cell.lower() in marks and cell not in ("Na", "Nan"))

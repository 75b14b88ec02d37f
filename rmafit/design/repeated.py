"""The subjects and within-subject variables of a repeated-measures design."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rmafit.design.expression import Expression
from rmafit.design.frames import Codes
from rmafit.design.rows import Grouping, combine
from rmafit.design.variable import Variable
from rmafit.errors import RmafitError, listing


@dataclass(frozen=True, eq=False)
class Repeated:
    """Who was measured, and the labels (as in `Term.factors`) of what varies within them."""

    subject: Grouping
    within: tuple[str, ...]


def repeated_measures(
    subject: Grouping,
    listed: Sequence[Expression],
    variables: Sequence[Variable],
    values: Mapping[int, Any],
) -> Repeated:
    """Match what Error() lists to the model's variables, and check that the data agree."""
    if len(subject.levels) < 2:
        raise RmafitError(f"{subject.name} has only one subject. Error() needs at least two.")
    _, first = np.unique(subject.codes, return_index=True)
    varies = [_varies(values[k], first[subject.codes]) for k in range(len(variables))]
    # Matching on the columns read lets conc stand for factor(conc), and the reverse.
    reads = [set(variable.expression.inputs) for variable in variables]
    within: dict[int, None] = {}
    for item in listed:
        matches = [k for k, names in enumerate(reads) if names == set(item.inputs)]
        if not matches:
            raise RmafitError(
                f"Error() lists {item.label}, which is not in the model. Add it as a term, or "
                "remove it from Error()."
            )
        if not any(varies[k].any() for k in matches):
            raise RmafitError(
                f"Error() lists {item.label}, which does not vary within any {subject.name}. "
                "It is a between-subject variable: remove it from Error()."
            )
        within |= dict.fromkeys(k for k in matches if varies[k].any())
    for k, variable in enumerate(variables):
        if k not in within and varies[k].any():
            raise RmafitError(
                f"{variable.label} varies within {_subjects(subject, subject.codes[varies[k]])}, "
                f"but Error() does not list it. Write Error({subject.name} / "
                f"{_crossed([*(item.text for item in listed), variable.expression.text])}) or, if "
                "different subjects share a label, give each a label of its own."
            )
    cells = [Grouping(variables[k].label, *_cell_codes(values[k])) for k in within]
    _check_balance(subject, cells, [reads[k] for k in within])
    return Repeated(subject, tuple(variables[k].label for k in within))


def _varies(values: Any, first: Codes) -> Any:
    """Which rows differ from their subject's first row."""
    return (values != values[first]).reshape(len(first), -1).any(axis=1)


def _cell_codes(values: Any) -> tuple[Codes, tuple[int, ...]]:
    distinct, codes = np.unique(values, axis=0, return_inverse=True)
    return codes.ravel(), tuple(range(len(distinct)))


def _crossed(names: Sequence[str]) -> str:
    return names[0] if len(names) == 1 else f"({' * '.join(names)})"


def _subjects(subject: Grouping, codes: Codes) -> str:
    return f"{subject.name} {listing(subject.levels[code] for code in np.unique(codes))}"


def _check_balance(subject: Grouping, cells: list[Grouping], reads: list[set[str]]) -> None:
    """Every subject needs the same number of rows in every within-subject cell."""
    # Variables made from the same column, such as t and I(t^2), are one dimension of the grid.
    axes: dict[frozenset[str], list[Grouping]] = {}
    for cell, inputs in zip(cells, reads, strict=True):
        axes.setdefault(frozenset(inputs), []).append(cell)
    grid = [combine(parts) for parts in axes.values()]
    visits = combine([subject, *grid]).codes
    _, first, counts = np.unique(visits, return_index=True, return_counts=True)
    owner, names = subject.codes[first], ":".join(cell.name for cell in cells)
    lacking = np.flatnonzero(np.bincount(owner) < math.prod(len(axis.levels) for axis in grid))
    if lacking.size:
        raise RmafitError(
            f"Each subject needs every cell of {names}, but some are missing for "
            f"{_subjects(subject, lacking)}. Drop those subjects, or complete their data."
        )
    usual = np.bincount(counts).argmax()
    if (counts != usual).any():
        where = f" in each cell of {names}" if cells else ""
        raise RmafitError(
            f"The counts are unequal: most subjects have {usual} row(s){where}, but not "
            f"{_subjects(subject, owner[counts != usual])}. Average the replicates first, or "
            "drop those subjects."
        )

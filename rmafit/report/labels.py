"""Replace the names in a table with the ones a paper should show."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rmafit.errors import RmafitError, nearest
from rmafit.report.columns import Column, Panel

# A colon joins the factors of an interaction, unless it is inside a level such as [T.12:30].
_INTERACTION = re.compile(r":(?![^\[]*\])")


def _factors(name: str) -> list[tuple[str, ...]]:
    return [(factor, *factor.partition("[")) for factor in _INTERACTION.split(name)]


def names_in(panels: Sequence[Panel]) -> list[str]:
    """Everything that can be renamed: labels, headers and titles, and their parts."""
    whole = [panel.title for panel in panels]
    for column in (column for panel in panels for column in panel.columns):
        whole += [column.header, *(column.values if column.kind == "label" else ())]
    parts = (
        part for name in whole if name for factor in _factors(name) for part in (name, *factor[:2])
    )
    return list(dict.fromkeys(parts))


def relabel(panels: Sequence[Panel], labels: Mapping[str, str]) -> list[Panel]:
    """Rename labels, headers and titles: whole, within `a:b`, or before a `[level]`."""
    if not isinstance(labels, Mapping) or not all(isinstance(new, str) for new in labels.values()):
        raise RmafitError(
            f"labels must map names to text, as in {{'wt': 'Weight'}}; got {labels!r}."
        )
    new_names, known = {str(old): new for old, new in labels.items()}, names_in(panels)
    for old in new_names:
        if old not in known:
            raise RmafitError(
                f"labels renames {old!r}, which is not in the table. {nearest(old, known)}"
            )

    def rename(name: str) -> str:
        by_factor = ":".join(
            new_names.get(factor, new_names.get(variable, variable) + bracket + level)
            for factor, variable, bracket, level in _factors(name)
        )
        return new_names.get(name, by_factor)

    def rename_column(column: Column) -> Column:
        if column.kind == "label":
            column = replace(column, values=tuple(name and rename(name) for name in column.values))
        return replace(column, header=rename(column.header))

    return [
        Panel([*map(rename_column, panel.columns)], panel.title and rename(panel.title))
        for panel in panels
    ]

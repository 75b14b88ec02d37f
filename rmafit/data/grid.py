"""The cells of a file as text, before anything is known of their meaning."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.object_]
Integers = NDArray[np.int64]

_INVISIBLE = "\0\x1a\u200b\u2060\ufeff"


def normalize(text: str) -> str:
    """Give text that looks the same the same characters, so that levels do not split."""
    for character in _INVISIBLE:
        text = text.replace(character, "")
    return unicodedata.normalize("NFC", text).replace("\xa0", " ")


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty, padded to one width."""

    cells: Cells  # (rows, columns), trimmed text
    lines: Integers  # (rows,), where each row starts in the file, from 1
    widths: Integers  # (rows,), cells before padding
    sep: str | None = None  # None for a workbook or a single column
    quoted: bool = False  # whether the file opens with a quotation mark, as R's do

    @classmethod
    def from_cells(cls, flat: Sequence[str], lines: Sequence[int], widths: Sequence[int]) -> "Grid":
        """Build from all cells in reading order, and each row's line and width."""
        counts = np.array(widths, dtype=np.int64)
        cells = np.full((len(counts), counts.max(initial=0)), "", dtype=object)
        present = np.arange(cells.shape[1]) < counts[:, None]
        cells[present] = np.fromiter(map(str.strip, flat), dtype=object, count=len(flat))
        return cls(cells, np.array(lines, dtype=np.int64), counts).take((cells != "").any(axis=1))

    def __len__(self) -> int:
        return len(self.lines)

    def take(self, rows: slice | NDArray[np.bool_]) -> "Grid":
        """The same grid with only `rows`."""
        if not isinstance(rows, slice) and rows.all():
            return self
        return replace(
            self, cells=self.cells[rows], lines=self.lines[rows], widths=self.widths[rows]
        )

    def filled(self, row: int) -> list[str]:
        """The cells of a row that hold something."""
        return [cell for cell in self.cells[row] if cell]

    def show(self, row: int) -> str:
        """A row's line number and content, for a message."""
        text = " | ".join(self.filled(row))
        return f"line {self.lines[row]} ({text if len(text) <= 60 else text[:57] + '...'!r})"

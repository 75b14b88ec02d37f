"""How often a search selects each name when the rows are resampled."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
import pandas as pd

from rmafit.analysis.grouping import Structure
from rmafit.analysis.result import Record, Result, frame, long_form, series, term_index
from rmafit.analysis.wording import failed_draws
from rmafit.engine.arrays import Array, Index
from rmafit.engine.blocks import Plan, collect
from rmafit.engine.draws import Resamples
from rmafit.engine.layout import Layout
from rmafit.report import Column, Panel, Table, plots


class Selector(Protocol):
    """A search that can be run on reweighted rows."""

    @property
    def width(self) -> int: ...

    def included(self, counts: Array) -> Array: ...


@dataclass(frozen=True, eq=False)
class _Searches:
    selector: Selector
    layout: Layout

    def __call__(self, index: Index) -> Array:
        return self.selector.included(self.layout.per_row(self.layout.counts(index)))


@dataclass(frozen=True, eq=False, repr=False)
class InclusionResult(Result):
    """Bootstrap inclusion frequencies. See `SelectionResult.bootstrap`."""

    _names: tuple[str, ...]
    _selected: tuple[bool, ...]
    _included: Array  # (draws that did not fail, names)
    _phrase: str
    _remarks: tuple[str, ...]

    @property
    def replicates(self) -> pd.DataFrame:
        """Whether each name was selected, with a row for each search that succeeded."""
        return frame(self._included > 0, None, list(self._names))

    @property
    def frequencies(self) -> "pd.Series[float]":
        """The share of resamples that select each name."""
        return series(self._included.mean(axis=0), term_index(self._names), "frequency")

    @property
    def mc_error(self) -> "pd.Series[float]":
        """The Monte Carlo standard error of each frequency."""
        variance = self._included.var(axis=0) / len(self._included) * (not self.exact)
        return series(np.sqrt(variance), term_index(self._names), "mc_error")

    @property
    def agreement(self) -> float:
        """The share of resamples that select exactly what the data do."""
        return float(np.mean((self._included == self._selected).all(axis=1)))

    @property
    def n_failed(self) -> int:
        """The resamples in which no subset could be fitted."""
        return (self.n_resamples or 0) - len(self._included)

    def tidy(self) -> pd.DataFrame:
        """A row per name."""
        selected = series(self._selected, term_index(self._names), "selected")
        return long_form(selected, self.frequencies, self.mc_error)

    def _headline(self) -> dict[str, Any]:
        return {"agreement": self.agreement, "n_failed": self.n_failed}

    def _table(self) -> Table:
        columns = [
            Column("Term", self._names, "label"),
            Column("Selected", np.where(self._selected, "yes", "no"), "text"),
            Column("Frequency", self.frequencies, "percent"),
            Column("MC error", self.mc_error, "percent"),
        ]
        note = (
            f"The search was repeated on {self._phrase}, of which {self.agreement:.1%} select "
            f"exactly what the data do. {self._record.sample}"
        )
        caption = f"Inclusion frequencies: {self.formula}"
        return Table([Panel(columns)], caption, [note, *self._remarks])

    def report(self) -> str:
        """A sentence for a results section."""
        found = "; ".join(f"{name}, {share:.0%}" for name, share in self.frequencies.items())
        return f"Selection from {self.formula}, repeated on {self._phrase}, included: {found}."

    def plot(self, *, ax: Any = None) -> Any:
        """A bar for each name."""
        label = "Share of resamples that select it"
        return plots.bars(self._names, self.frequencies, label, self.mc_error, ax=ax)


def bootstrap_selection(
    record: Record,
    selector: Selector,
    names: tuple[str, ...],
    selected: list[str],
    structure: Structure,
    plan: Plan,
) -> InclusionResult:
    """Run a search on each pairs resample."""
    draws = Resamples(structure.layout, plan.n_resamples)
    included = collect(_Searches(selector, structure.layout), draws, plan, selector.width)
    failed = np.isnan(included[:, 0])
    notes = failed_draws(int(failed.sum()), draws.count, "no subset could be fitted")
    record = record.resampled(record.method, draws.count, plan, draws.exact)
    phrase = record.draws("pairs resamples") + structure.phrase
    chosen = tuple(name in selected for name in names)
    return InclusionResult(record, names, chosen, included[~failed], phrase, tuple(notes))

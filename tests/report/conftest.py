import numpy as np
import pytest

from rmafit.report import Cell, Column, Panel, Table

AWKWARD_NAMES = ["a_b & 50%", "<b>x</b>", "$x$", "a|b", "=1+1"]


@pytest.fixture
def awkward_names():
    return AWKWARD_NAMES


@pytest.fixture
def coefficients():
    columns = [
        Column("Term", ["Intercept", "wt", "hp", "wt:hp"], "label"),
        Column("Estimate", np.array([37.22727, -3.87783, -0.031773, 0.00002])),
        Column("SE", [1.59879, 0.63273, 0.00903, np.nan]),
        Column("t", [23.2847, -6.1287, -3.5187, -0.0]),
        Column("p", [1e-20, 0.0001, 0.0496, 0.73], "p", stars=True),
    ]
    overall = [Column("R²", [0.826785]), Column("n", [32], "integer")]
    overall.append(Column("Power", [0.8125], "percent"))
    return Table(
        [Panel(columns), Panel(overall, "Whole model")],
        "Permutation test: mpg ~ wt * hp",
        [
            "Freedman–Lane permutation of the residuals, with 9,999 resamples (seed 1); "
            "two-sided p-values at α = 0.05; n = 32."
        ],
    )


@pytest.fixture
def comparison():
    cells = [Cell(p_value=0.0004), Cell(brackets=True), Cell(p_value=0.03), Cell(brackets=True)]
    cells += [Cell("integer"), None]
    columns = [
        Column("", ["Intercept", "", "wt", "", "n", "R²"], "label"),
        Column("Small", [20.09, 1.065, None, None, 32, 0.0], cells=cells),
        Column("Large", [37.285, 1.878, -5.344, 0.559, 32, 0.7528], cells=cells),
    ]
    return Table([Panel(columns)]).styled(stars=True)


@pytest.fixture
def wide():
    rng = np.random.default_rng(0)
    names = ["Intercept", "C(treatment_group)[T.high_dose]:np.log(body_mass_in_kilograms)"]
    columns = [Column("Term", names, "label")]
    columns += [Column(f"Interval kind {i}", rng.normal(size=2) * 10) for i in range(9)]
    prose = "The slopes of all the groups are equal, whatever their elevations may be"
    return Table([Panel([*columns, Column("Null hypothesis", [prose, None], "text")])], "Wide")


@pytest.fixture
def awkward():
    columns = [Column("Name", AWKWARD_NAMES, "label")]
    columns += [Column(name, [-1.5, 2, 3, np.inf, None]) for name in AWKWARD_NAMES]
    return Table([Panel(columns, "$x$")], "=1+1 <b>x</b> a_b & 50% $x$ a|b", AWKWARD_NAMES)

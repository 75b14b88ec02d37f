"""Resampling inference for linear models, and reduced major axis regression, from formulas."""

from rmafit import simulate
from rmafit.analysis.bootstrap import BootstrapResult
from rmafit.analysis.calibration import CalibrationResult
from rmafit.analysis.coefficient_tests import ResampleTestResult
from rmafit.analysis.compare_lines import compare_lines
from rmafit.analysis.compare_models import compare_models
from rmafit.analysis.jackknife import JackknifeResult
from rmafit.analysis.lines_result import LinesResult
from rmafit.analysis.ols import OLSResult, ols
from rmafit.analysis.ols_influence import OLSInfluence
from rmafit.analysis.resample_anova import resample_anova
from rmafit.analysis.resample_test import resample_test
from rmafit.analysis.result import Result
from rmafit.analysis.rma import RMAResult, rma
from rmafit.analysis.rma_influence import RMAInfluence
from rmafit.analysis.selection import SelectionResult
from rmafit.analysis.single_test import SingleTest
from rmafit.analysis.term_tests import AnovaResult
from rmafit.data import load_dataset, read_table
from rmafit.errors import RmafitError, RmafitWarning
from rmafit.report import Table

__version__ = "0.1.0"

__all__ = [
    "AnovaResult",
    "BootstrapResult",
    "CalibrationResult",
    "JackknifeResult",
    "LinesResult",
    "OLSInfluence",
    "OLSResult",
    "RMAInfluence",
    "RMAResult",
    "ResampleTestResult",
    "Result",
    "RmafitError",
    "RmafitWarning",
    "SelectionResult",
    "SingleTest",
    "Table",
    "compare_lines",
    "compare_models",
    "load_dataset",
    "ols",
    "read_table",
    "resample_anova",
    "resample_test",
    "rma",
    "simulate",
]

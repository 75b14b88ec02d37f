"""Resampling inference and reduced major axis regression from R-style formulas."""

__version__ = "0.1.0"

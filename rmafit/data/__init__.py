"""Bundled data sets, and the reading of users' files."""

from rmafit.data.datasets import DATASETS, load_dataset
from rmafit.data.reading import read_table

__all__ = ["DATASETS", "load_dataset", "read_table"]

"""Bundled data sets, and the reading of users' files."""

from rmafit.data.datasets import DATASETS, load_dataset

__all__ = ["DATASETS", "load_dataset"]

from importlib.resources import files

import pandas as pd
import pytest

from rmafit.data import DATASETS, load_dataset, read_table
from rmafit.errors import RmafitError

SHAPES = [(150, 5), (50, 4), (32, 11), (60, 3), (84, 5)]


@pytest.mark.parametrize(("name", "shape"), list(zip(DATASETS, SHAPES, strict=True)))
def test_loads_and_agrees_with_the_reader(name, shape):
    frame = load_dataset(name)
    assert frame.shape == shape
    assert isinstance(frame.index, pd.RangeIndex)
    read = read_table(files("rmafit.data") / "sets" / f"{name}.csv")
    pd.testing.assert_frame_equal(read, frame, check_exact=True, check_index_type=True)


def test_each_call_is_fresh():
    frame = load_dataset("iris")
    frame.loc[0, "sl"] = 0
    assert load_dataset("iris").loc[0, "sl"] == 5.1


def test_nearest_name():
    with pytest.raises(RmafitError, match="Did you mean 'toothgrowth'"):
        load_dataset("ToothGrowth")

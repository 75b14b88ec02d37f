import matplotlib.pyplot as plt
import pytest

import rmafit as rf

plt.switch_backend("agg")


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture
def cars():
    return rf.load_dataset("mtcars")


@pytest.fixture
def iris():
    return rf.load_dataset("iris")


@pytest.fixture
def virginica():
    return rf.load_dataset("iris_virginica")


@pytest.fixture
def teeth():
    return rf.load_dataset("toothgrowth")

import pytest
import truecov as tc


@pytest.fixture
def unit():
    """A scalar model in which everything is 1."""
    return tc.Model(F=1, Q=1, H=1, R=1, P0=1, steps=3)


@pytest.fixture
def line():
    """Motion along a line, as the papers' examples assume it."""
    return tc.examples.wrong_noise()[0].replace(steps=12)

import numpy as np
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


@pytest.fixture
def nuisances(line):
    """The line, with three sources of very different weight."""
    return line.replace(steps=40).add(
        tc.Bias("small", 0.05, measurement=lambda k: np.cos(k)),
        tc.Bias("large", [3, 2], measurement=lambda k: [[np.sin(k), (-1) ** k]]),
        tc.GaussMarkov("medium", 1.5, 9, dynamics={"velocity": 1}),
    )


@pytest.fixture(scope="session")
def awkward():
    """A pair whose names would be markup in a plot or a page."""
    states = [r"_$\bad{$ <b>", "</dd><script>&"]
    assumed = tc.examples.wrong_noise()[0].replace(states=states, sensors="$y$_", steps=30)
    return assumed, assumed.add(
        tc.Bias("_$b^^$", 1, measurement=1), tc.GaussMarkov("g", 3, 9, dynamics=[0, 1])
    )

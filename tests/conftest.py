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


@pytest.fixture
def steered(line):
    """A line whose thruster and sensor are off, with the options of its analysis."""
    assumed = line.replace(B=[0.1, 1], commands=["thrust"], steps=20)
    truth = assumed.replace(B=[0.12, 1.2], R=3).add(
        tc.Bias("range bias", 2, measurement=1),
        tc.GaussMarkov("drag", 0.5, 4, dynamics={"velocity": 0.5}),
    )
    return assumed, truth, {"control": [0.3, 0.8], "target": 14}

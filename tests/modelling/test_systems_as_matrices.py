"""A control library's system, given where a matrix belongs."""

import numpy as np
import pytest
import truecov as tc
from scipy import signal


class InputOutputSystem:
    __module__ = "control.iosys"


class StateSpace(InputOutputSystem):
    """As python-control's, which gives its transfer function when called."""

    A = B = C = D = np.eye(1)

    def __init__(self, dt):
        self.dt = dt

    def __call__(self, s):
        return 1 / (s + 1 + 0j)


@pytest.mark.parametrize(
    ("system", "message"),
    [
        (StateSpace(0), r"python-control system \(StateSpace\).*continuous.*discretize\(sys.A"),
        (StateSpace(0.1), "python-control system.* F=sys.A"),
        (signal.StateSpace(1, 1, 1, 0), "scipy.signal system.*continuous"),
        (signal.dlti(1, 1, 1, 0), "scipy.signal system.* F=sys.A"),
        (signal.lti([1], [1, 1]), r"sys.to_ss\(\)"),
    ],
)
def test_a_system_is_named(system, message):
    for name in "F", "H", "P0":
        with pytest.raises(tc.ModelError, match=f"{name} is a .*{message}"):
            tc.Model(**{"F": 1, "H": 1, "R": 1, "P0": 1, name: system})
    with pytest.raises(tc.ModelError, match=f"A is a .*{message}"):
        tc.discretize(system, 1, 1)


def test_a_function_of_the_step_may_have_matrices_of_its_own(unit):
    class Plant:
        A = B = C = D = 2

        def __call__(self, k):
            return self.A

    assert (unit.replace(F=Plant()).F == 2).all()

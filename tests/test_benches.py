"""The benchmark of the extended filter compares like with like."""

import extended_peer
import missions
import nonlinear
import numpy as np
import pytest
import truecov as tc


def shortened(mission):
    def short():
        system = mission()
        return system | {"times": system["times"][:15]}

    return short


# JAX is left to the benchmark's own check: once it has started, every fork warns.
@pytest.mark.parametrize("mission", [missions.projectile, missions.orbit])
def test_the_peer_has_the_same_errors(mission):
    mission, trials = shortened(mission), 2**13
    _, squares = extended_peer.Peer(mission).run(trials, batch=1024, seed=1)
    runs = nonlinear.simulate(tc.linearize(**mission()).model, trials)
    assert nonlinear.gap(runs, squares) < nonlinear.MOST_GAP
    assert nonlinear.gap(runs, 1.1**2 * squares) > nonlinear.MOST_GAP


def test_the_untraced_mission_is_called_back_and_has_the_same_errors():
    system = shortened(missions.projectile)()
    traced = nonlinear.simulate(tc.linearize(**system).model, 32)
    with pytest.warns(tc.ModelWarning, match="this Monte Carlo is slow"):
        called = nonlinear.simulate(tc.linearize(**nonlinear.untraceable(system)).model, 32)
    np.testing.assert_allclose(called.filtered.rms, traced.filtered.rms, rtol=1e-4)

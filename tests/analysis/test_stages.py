"""Innovations, NEES, outputs, and keeping less of a result."""

import numpy as np
import pytest
import truecov as tc
from compare import stages
from numpy.testing import assert_allclose, assert_array_equal


def test_an_innovation_is_the_measurement_minus_its_prediction(unit):
    truth = unit.replace(R=4).add(tc.Offset("offset", 3, measurement=1))
    innovations = tc.analyze(unit, truth).innovations
    assert_allclose(innovations.formal_cov.ravel(), [2, 5 / 2, 13 / 5])
    assert_allclose(innovations.true_cov[0], [[5]])
    assert_allclose(innovations.bias.ravel(), [3, 3 / 2, 3 / 5])
    assert_allclose(innovations.nees[0], (5 + 9) / 2)


def test_innovations_flag_silent_sensors_and_missing_priors():
    available = [[True, False], [False, False], [True, True]]
    model = tc.Model(F=1, H=[[1], [1]], R=[1, 3], P0=np.inf, available=available, sensors=[*"ab"])
    for result in tc.analyze(model), tc.monte_carlo(model, trials=10, seed=1):
        assert result.sensors == ("a", "b")
        assert_array_equal(np.isnan(result.innovations.rms), [[1, 1], [1, 1], [0, 0]])
    innovations = tc.analyze(model).innovations
    assert_array_equal(innovations.formal_sigma[:2], [[np.inf, np.nan], [np.nan, np.nan]])
    assert_allclose(innovations.formal_cov[2], [[2, 1], [1, 4]])
    assert_allclose(innovations.nees, [np.nan, np.nan, 1])


def test_nees_sees_a_combination_whose_variance_the_covariance_has_lost():
    # The sum of the states is known to 1e-9 of either, and is truly three times as far off.
    assumed = tc.Model(F=np.eye(2), H=[1, 1], R=1e-18, P0=1, steps=1)
    result = tc.analyze(assumed, assumed.replace(R=9e-18))
    assert_allclose([result.filtered.nees, result.smoothed.nees], (1 + 9) / 2, rtol=1e-6)


@pytest.mark.parametrize("link", [0, 1e-12, 1e-14, np.cos(np.pi / 2)])
def test_nees_counts_a_state_that_the_sensors_hardly_see(link):
    assumed = tc.Model(F=np.eye(2), H=[1, link], R=1, P0=1, Q=0.1, steps=4)
    for stage in tc.analyze(assumed, assumed.replace(P0=[1, 100], Q=[0.1, 10])).stages.values():
        assert_allclose(stage.nees, (1 + 100) / 2)
    certain = assumed.replace(P0=[1, 0], Q=[0.1, 0])
    assert_array_equal(tc.analyze(certain, assumed).filtered.nees, np.inf)


def test_nees_of_an_estimator_that_is_certain(line):
    assumed = line.replace(P0=[0, 5])
    assert_allclose(tc.analyze(assumed, line.replace(P0=[0, 20])).predicted.nees[0], 4)
    assert tc.analyze(assumed, line).predicted.nees[0] == np.inf
    known = line.replace(P0=0)
    assert_allclose(tc.analyze(known, known.replace()).predicted.nees, 1)


@pytest.mark.parametrize(
    "given",
    [
        [1, 2],
        [[1, 2]],
        lambda k: [1, 2],
        np.tile([1, 2], (12, 1, 1)),
        {"position": 1, "velocity": lambda k: 2},
    ],
)
def test_every_way_to_write_an_output(line, given):
    truth = line.replace(x0=[0, 0], R=3)
    plain, result = tc.analyze(line, truth), tc.analyze(line, truth, outputs={"ahead": given})
    assert result.states == ("ahead",)
    assert_allclose(result.smoothed.mse.ravel(), [1, 2] @ plain.smoothed.mse @ [1, 2])
    assert_array_equal(result.innovations.mse, plain.innovations.mse)


def test_outputs_with_several_rows_are_numbered(line):
    result = tc.analyze(line, outputs={"both": np.eye(2), "sum": [1, 1]})
    assert result.states == ("both[0]", "both[1]", "sum")
    assert_allclose(result.filtered.rms[:, :2], tc.analyze(line).filtered.rms)
    assert_allclose(result.filtered.nees, 1)


def test_an_output_keeps_its_digits_beside_a_vast_prior():
    for prior in 1e30, np.inf:
        model = tc.Model(F=np.eye(2), H=[0.3, 0.7], R=1, P0=prior, steps=2)
        result = tc.analyze(model, outputs={"seen": model.H})
        assert_allclose(result.filtered.rms.ravel(), [1, 0.5**0.5])


def test_an_output_that_is_lost_beside_a_vast_noise_is_refused():
    model = tc.Model(F=np.eye(2), H=[0.3, 0.7], Q=1e30, R=1, P0=1, steps=2)
    with pytest.raises(tc.NumericalError, match=r"'seen' at step 1 is lost"):
        tc.analyze(model, outputs={"seen": model.H})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outputs": [1, 2]}, "outputs must be a dict"),
        ({"outputs": {}}, "not an empty one"),
        ({"outputs": {"a": [1, 2, 3]}}, r"outputs\['a'\] has shape \(3,\).*\(any, 2\)"),
        ({"outputs": {"a": np.ones((11, 1, 2))}}, "11 entries over time, but 12 steps need 12"),
        ({"outputs": {"a": [1, np.nan]}}, r"outputs\['a'\] holds nan"),
        ({"outputs": {"a": {"velocty": 1}}}, "did you mean 'velocity'"),
        ({"outputs": {"a": np.eye(2), "a[1]": [1, 1]}}, r"the name 'a\[1\]' twice"),
        ({"keep": "diag"}, "keep must be 'full' or 'diagonal', not 'diag'"),
        ({"every": 0}, "every must be at least 1"),
        ({"progress": "yes"}, "progress must be"),
    ],
)
def test_bad_options_are_named(line, options, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(line, **options)
    with pytest.raises(tc.ModelError, match=message):
        tc.monte_carlo(line, trials=2, **options)


@pytest.mark.parametrize("every", [1, 7, 100, 10**12])
def test_keeping_less_changes_nothing_that_is_kept(every):
    pair, less = tc.examples.wrong_matrices(), {"keep": "diagonal", "every": every}
    trials = {"trials": 5000, "seed": 1}
    analysis, runs = tc.analyze(*pair, **less), tc.monte_carlo(*pair, **trials, **less)
    for result, full in (analysis, tc.analyze(*pair)), (runs, tc.monte_carlo(*pair, **trials)):
        assert_array_equal(result.times, full.times[::every])
        for (_, stage), (_, whole) in zip(stages(result), stages(full), strict=True):
            for name in {"bias", "rms", "true_sigma", "formal_sigma", "nees"} & {*dir(stage)}:
                assert_allclose(getattr(stage, name), getattr(whole, name)[::every], rtol=1e-13)
    assert tc.validate(analysis, runs).passed
    with pytest.raises(AttributeError, match=r'mse was not kept.*keep="full"'):
        _ = analysis.smoothed.mse


def test_a_disagreement_names_the_step_of_the_model(line):
    runs = tc.monte_carlo(line, line.replace(R=lambda k: 1 + 9 * (k == 10)), trials=999, every=5)
    assert tc.validate(tc.analyze(line, every=5), runs).worst.step == 10
    with pytest.raises(tc.ModelError, match="every 1, the runs 5"):
        tc.validate(tc.analyze(line), runs)

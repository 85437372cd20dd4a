import pickle

import numpy as np
import pytest
import truecov as tc
from compare import arrays, difference
from numpy.testing import assert_allclose, assert_array_equal


def test_a_sensor_bias_adds_to_the_true_variance_only(unit):
    assumed = unit.replace(steps=1)
    filtered = tc.analyze(assumed, assumed.add(tc.Bias("b", 2, measurement=1))).filtered
    assert_allclose([filtered.formal_cov.item(), filtered.true_cov.item()], [1 / 2, 3 / 2])


def test_each_step_uses_its_own_matrices(unit):
    model = unit.replace(F=[[[2]], [[0.5]]], Q=[[[1]], [[4]]])
    assert_allclose(tc.analyze(model).smoothed.true_cov.ravel(), [41 / 166, 60 / 83, 67 / 83])


def test_error_is_estimate_minus_truth(unit):
    result = tc.analyze(unit, unit.replace(x0=4))
    assert_allclose([result.predicted.bias[0], result.filtered.bias[0]], [[-4], [-2]])
    assert_allclose([result.filtered.mse[0, 0], result.filtered.rms[0] ** 2], [[4.5], [4.5]])


def test_without_a_truth_the_estimator_is_honest():
    model = tc.examples.unestimated_disturbances()[1]
    for stage in tc.analyze(model, model.replace()).stages.values():
        assert_allclose(stage.true_cov, stage.formal_cov, atol=1e-12)
        assert_array_equal(stage.bias, 0)
        assert_array_equal(stage.true_cov, stage.true_cov.swapaxes(1, 2))


def test_the_smoother_can_be_left_out(line):
    result = tc.analyze(line, smooth=False)
    assert result.smoothed is None
    assert_array_equal(result.filtered.true_cov, tc.analyze(line).filtered.true_cov)


def test_states_and_sensors_match_by_name():
    keywords = {"F": [[1, 0.5], [0, 0.9]], "H": [[1, 0], [1, 2]], "Q": [1, 2], "R": [3, 4]}
    names = {"states": ["a", "b"], "sensors": ["p", "q"], "P0": [5, 6], "d": [1, 2]}
    assumed = tc.Model(**keywords, **names, steps=5)
    flipped = {key: np.flip(value) for key, value in (keywords | names).items()}
    result = tc.analyze(assumed, tc.Model(**flipped, steps=5))
    assert difference(arrays(result), arrays(tc.analyze(assumed))) < 1e-13


def test_a_change_of_basis_leaves_no_rounding_for_a_growing_state_to_amplify():
    M, F = np.array([[0.3, 0.7], [-1.1, 0.9]]), np.array([[2, 1], [0, 1.5]])
    truth = tc.Model(F=F, Q=1, H=np.array([1, 1]) @ M, R=1, P0=1, steps=80)
    assumed = truth.replace(F=M @ F @ np.linalg.inv(M), G=M, H=[1, 1], P0=M @ M.T)
    result = tc.analyze(assumed, truth, state_map=M)
    assert_allclose(result.smoothed.rms, result.smoothed.formal_sigma, rtol=1e-9)


def test_undetermined_states_are_flagged():
    model = tc.Model(F=[[1, 1], [0, 1]], H=[1, 0], R=1, P0=np.inf, steps=3)
    result = tc.analyze(model)
    assert_array_equal(result.filtered.formal_sigma[0], [1, np.inf])
    assert_array_equal(result.filtered.rms[0], [1, np.nan])
    assert_allclose(result.smoothed.true_cov[0], [[5 / 6, -1 / 2], [-1 / 2, 1 / 2]])
    assert "nan" not in repr(result)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": ["positon", "velocity"]}, "lacks the assumed state 'position'.*'positon'"),
        ({"steps": 13}, "assumed model has 12 steps, but the truth has 13"),
        ({"dt": 1}, "step 1 is at time 0.5 in the assumed model, but at 1.0"),
        ({"units": ["km", "m/s"]}, "'position' is in 'm' in the assumed model, but in 'km'"),
        ({"H": np.eye(2)}, "has 1 sensors, but the truth has 2"),
        ({"P0": [1, np.inf]}, "'velocity' an infinite variance"),
        ({"steps": None}, "the truth does not say how many steps"),
    ],
)
def test_models_that_do_not_fit_are_refused(line, changes, message):
    with pytest.raises(tc.ModelError, match=message):
        tc.analyze(line, line.replace(**changes))


def test_unnamed_models_of_two_sizes_need_a_state_map(unit):
    truth = tc.Model(F=np.eye(2), Q=[1, 0], H=[1, 0], R=1, P0=1, steps=3)
    with pytest.raises(tc.ModelError, match="state_map"):
        tc.analyze(unit, truth)
    with pytest.raises(tc.ModelError, match=r"state_map has shape \(2, 1\).*\(1, 2\)"):
        tc.analyze(unit, truth, state_map=[[1], [0]])
    smoothed = tc.analyze(unit, truth, state_map=[1, 0]).smoothed
    assert_allclose(smoothed.true_cov.ravel(), [5 / 13, 6 / 13, 8 / 13])


def test_unnamed_models_match_by_position_only_where_names_say_nothing(unit):
    by_hand = tc.Model(F=np.eye(2), Q=[1, 0], H=[1, 1], R=1, P0=1, steps=3)
    bias = tc.Bias("b", 1, measurement=1)
    smoothed = tc.analyze(by_hand, unit.add(bias)).smoothed
    assert_allclose(smoothed.true_cov, smoothed.formal_cov)
    with pytest.raises(tc.ModelError, match="lacks the assumed state 'b'"):
        tc.analyze(by_hand.drop("x0").add(bias), by_hand)
    with pytest.raises(tc.ModelError, match="in 'm' in the assumed model, but in 'km'"):
        tc.analyze(unit.replace(units="m"), unit.replace(units="km"))


def test_an_overflow_names_its_step(unit):
    assumed = unit.replace(steps=500)
    with pytest.raises(tc.NumericalError, match=r"true error of 'x0' overflows at step 15\d"):
        tc.analyze(assumed, assumed.replace(F=10))


def test_results_come_without_a_copy_and_pickle(line):
    result = tc.analyze(line)
    assert not result.smoothed.true_cov.flags.owndata
    assert difference(arrays(pickle.loads(pickle.dumps(result))), arrays(result)) == 0


def test_results_print_as_a_short_table(line):
    lines = repr(tc.analyze(line, line.replace(Q=4, R=4, P0=[40, 20]))).splitlines()
    assert len(lines) == 8
    assert lines[-1].split()[:3] == ["smoothed", "velocity", "[m/s]"]
    assert lines[-1].split()[-2] == "2"
    large = tc.Model(F=np.eye(50), H=np.eye(50), R=1, P0=1, steps=2)
    assert repr(tc.analyze(large)).splitlines()[26:] == ["... and 42 more states"]

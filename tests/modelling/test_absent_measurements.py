"""A filter that uses measurements which the truth does not make."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import truecov as tc

ASSUMED = tc.Model(F=1, Q=1, H=[[1], [1]], R=1, P0=1, steps=8, sensors=["baro", "gnss"])
OUTAGE = np.c_[np.ones(8), np.arange(8) < 5]
TRUTH = ASSUMED.replace(available=OUTAGE)


def on_a_pool(call, *arguments, **keywords):
    with ThreadPoolExecutor(1) as pool:
        call(*arguments, executor=pool, **keywords)


@pytest.mark.parametrize(
    "call",
    [
        lambda: tc.analyze(ASSUMED, TRUTH),
        lambda: tc.Requirement("x0", 1).check(tc.analyze(ASSUMED, TRUTH, every=3)),
        lambda: tc.consider_form(ASSUMED, TRUTH),
        lambda: tc.monte_carlo(ASSUMED, TRUTH, trials=10),
        lambda: on_a_pool(tc.monte_carlo, ASSUMED, TRUTH, trials=10),
        lambda: tc.ensemble(ASSUMED, [ASSUMED, TRUTH, TRUTH]),
        lambda: on_a_pool(tc.ensemble, ASSUMED, [TRUTH, TRUTH]),
        lambda: tc.tune(lambda R: ASSUMED.replace(R=R), TRUTH, {"R": (0.5, 2)}, "x0"),
    ],
)
def test_each_call_warns_once_at_the_user_s_line(call):
    with pytest.warns(tc.ModelWarning, match=r": 'gnss' first at step 5\.") as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


def test_sensors_match_by_name():
    names, schedule = ["gnss", "spare", "baro"], np.c_[OUTAGE[:, 1], np.zeros(8), np.ones(8)]
    truth = ASSUMED.replace(H=np.ones((3, 1)), sensors=names, available=schedule)
    with pytest.warns(tc.ModelWarning, match=r": 'gnss' first at step 5\."):
        tc.analyze(ASSUMED, truth)
    tc.analyze(TRUTH, truth)


def test_a_filter_may_leave_measurements_unused():
    tc.analyze(TRUTH, ASSUMED)
    tc.analyze(ASSUMED.replace(available=OUTAGE * [0, 1]), TRUTH)


def test_a_measurement_without_weight_is_not_used():
    blind, gain = ASSUMED.replace(H=OUTAGE[..., None]), tc.FixedGain(0.3 * OUTAGE[:, None])
    assert np.allclose(tc.analyze(blind, TRUTH).filtered.rms, tc.analyze(TRUTH).filtered.rms)
    fixed = tc.analyze(ASSUMED, TRUTH, gain=gain)
    assert np.allclose(fixed.filtered.rms, tc.analyze(TRUTH, gain=gain).filtered.rms)
    tc.monte_carlo(ASSUMED, TRUTH, gain=gain, trials=10)
    tc.ensemble(ASSUMED, [TRUTH], gain=gain)
    for assumed, used in [
        (blind, tc.FixedGain([[0.3, 0.3]])),
        (blind.replace(R=[[1, 0.5], [0.5, 1]]), None),
        (blind.replace(S=[0, 0.5]), None),
    ]:
        with pytest.warns(tc.ModelWarning, match="'gnss' first at step 5"):
            tc.analyze(assumed, TRUTH, gain=used)

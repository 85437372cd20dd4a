"""Limits on the true error."""

import pytest
import truecov as tc


def test_a_requirement_is_true_or_false_and_takes_only_an_analysis(unit):
    limit = tc.Requirement("x0", 1)
    assert limit.check(tc.analyze(unit))
    assert not limit.check(tc.analyze(unit, unit.replace(R=100)))
    with pytest.raises(tc.ModelError, match="checks an Analysis, not Ensemble"):
        limit.check(tc.ensemble(unit, [unit] * 5))

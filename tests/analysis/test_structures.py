"""Right, or it says so: models with a real structure, against a filter in 400 digits."""

import warnings

import numpy as np
import precise_filter
import pytest
import structures
import truecov as tc

PRIORS = np.inf, 1e4, 1e8, 1e12, 1e16, 1e20
SIX_DIGITS = 1e-6


class Case:
    """The sensors' offsets serve as data too, so one run of the oracle checks every call."""

    def __init__(self, family, seed, prior):
        rng = np.random.default_rng(seed)
        structure = family(rng)
        F, H, self.has_prior = structure.F.astype(float), structure.H.astype(float), prior < np.inf
        self.y = np.sqrt(structure.R) * rng.normal(size=H.shape[:2])
        self.model = tc.Model(
            F=F, H=H, Q=structure.Q, R=structure.R, P0=prior, available=structure.available
        )
        # The sensors' own rows are determined even where no state is.
        outputs = np.concatenate([structure.H, structure.H[:, :1] @ structure.F], axis=1)
        self.outputs = {"seen": outputs.astype(float)}
        if self.has_prior:
            # Only a missing prior makes it a question whether rounding has broken a symmetry.
            structure.F, structure.H, outputs = F, H, self.outputs["seen"]
        self.states, self.seen, self.likelihood = precise_filter.run(
            structure, prior, self.y, outputs
        )

    def gap(self, mean, cov, expected, may_lag=True):
        """In sigmas. A quantity may stay undetermined for too long, but not to the end."""
        variances = np.einsum("kii->ki", expected[1])
        is_determined = variances < precise_filter.UNDETERMINED
        is_given = np.isfinite(np.einsum("kii->ki", cov))
        is_late = (is_determined & ~is_given).any(axis=1)
        if (is_given & ~is_determined).any() or is_late[
            -1 if may_lag and not self.has_prior else 0 :
        ].any():
            return np.inf
        sigma = np.sqrt(np.where(is_given, variances, 1))
        both = is_given[:, :, None] & is_given[:, None]
        gaps = (mean - expected[0]) / sigma, (cov - expected[1]) / sigma[:, None] / sigma[..., None]
        return np.max(
            [np.abs(gaps[0][is_given]).max(initial=0), np.abs(gaps[1][both]).max(initial=0)]
        )

    def analysis(self, outputs=None):
        result = tc.analyze(self.model, self.model.replace(d=self.y), outputs=outputs)
        for name, expected in (self.seen if outputs else self.states).items():
            stage = result.stages[name]
            for cov in stage.formal_cov, stage.true_cov:
                yield self.gap(stage.bias, cov, expected, name != "smoothed")

    def analysis_of_outputs(self):
        return self.analysis(self.outputs)

    def estimate(self):
        result = tc.estimate(self.model, self.y)
        yield abs(result.log_likelihood - self.likelihood) / self.y.size
        for name, stage in result.stages.items():
            yield self.gap(stage.mean, stage.cov, self.states[name], name != "smoothed")

    def fixed_point(self):
        found, (mean, cov) = tc.fixed_point(self.model, self.y, 1), self.states["smoothed"]
        yield self.gap(found.mean[-1:], found.cov[-1:], (mean[1:2], cov[1:2]))

    def step_by_step(self):
        running, found = tc.Filter(self.model), []
        for values in self.y:
            running.update(values)
            found.append((running.mean, running.cov))
            running.predict()
        yield abs(running.log_likelihood - self.likelihood) / self.y.size
        yield self.gap(*map(np.array, zip(*found, strict=True)), self.states["filtered"])


CALLS = Case.analysis, Case.analysis_of_outputs, Case.estimate, Case.fixed_point, Case.step_by_step


def outcome(call, case):
    """The largest gap in sigmas, or `None` if the call says that it may be off."""
    with warnings.catch_warnings(action="error", category=tc.PrecisionWarning):
        try:
            return np.max([*call(case)])
        except (tc.PrecisionWarning, tc.NumericalError):
            return None


@pytest.mark.parametrize("seed", range(2))
def test_none_is_silently_wrong_and_few_warn(seed):
    found = {}
    for family in structures.FAMILIES:
        for prior in PRIORS:
            case = Case(family, seed, prior)
            found |= {
                (family.__name__, prior, call.__name__): outcome(call, case) for call in CALLS
            }
    assert {key: gap for key, gap in found.items() if gap and not gap < SIX_DIGITS} == {}
    warned = {key[:2] for key, gap in found.items() if gap is None}
    assert len(warned) <= len(structures.FAMILIES) * len(PRIORS) / 10, warned

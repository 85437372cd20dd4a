"""Monte Carlo results of trials that run their own filters, made from NumPy samples."""

import numpy as np
import truecov as tc


def stage(errors, claimed, keep="full"):
    """From errors `(trials, steps, n)`, which are NaN where a trial has failed."""
    trials, steps, n = errors.shape
    is_counted = np.isfinite(errors).all(axis=2)
    counts, known = is_counted.sum(axis=0)[:, None], np.where(is_counted[..., None], errors, 0)
    with np.errstate(invalid="ignore"):
        bias = known.sum(axis=0) / counts
        gaps = np.where(is_counted[..., None], errors - bias, 0).swapaxes(0, 1)
        cov = gaps.swapaxes(1, 2) @ gaps / counts[..., None]
        kurtosis = np.square(gaps**2).sum(axis=1) / counts / cov.diagonal(0, 1, 2) ** 2
    mse = cov + bias[:, :, None] * bias[:, None, :]
    nees = (np.linalg.pinv(claimed) * mse).sum(axis=(1, 2)) / n
    claimed = np.where(np.isnan(cov), np.nan, claimed)
    if keep == "diagonal":
        cov, claimed = (own.diagonal(0, 1, 2)[..., None] for own in (cov, claimed))
    return tc.SampleStage(
        cov,
        bias,
        np.full((steps, n), 2e-16),
        trials,
        nees,
        errors[:20],
        keep=keep,
        _formal_cov=claimed,
        kurtosis=kurtosis,
        counted=is_counted.sum(axis=0),
    )


def draws(analysis, trials, seed=0):
    """Gaussian errors with the analysis's moments, by stage."""
    rng = np.random.default_rng(seed)
    return {
        name: np.stack(
            [
                rng.multivariate_normal(mean, cov, trials, method="eigh")
                for mean, cov in zip(own.bias, own.true_cov, strict=True)
            ],
            axis=1,
        )
        for name, own in (analysis.stages | {"innovations": analysis.innovations}).items()
    }


def runs(analysis, errors, keep="full", claims=1.0, **facts):
    """The filters claim `claims` times the analysis's formal sigma."""
    stages = {"smoothed": None} | {
        name: stage(own, claims**2 * getattr(analysis, name).formal_cov, keep)
        for name, own in errors.items()
    }
    names = "times", "every", "states", "units", "sensors", "time_unit"
    return tc.MonteCarlo(
        **{name: getattr(analysis, name) for name in names},
        **stages,
        trials=len(errors["filtered"]),
        seed=0,
        lost_digits=False,
        **{"nonlinear": True, "diverged": facts.get("failed", 0)} | facts,
    )


def tracker(steps=12, **options):
    model = tc.Model(
        F=[[1, 1], [0, 1]],
        Q=[0.01, 0.01],
        H=[1, 0],
        R=1,
        P0=[4, 1],
        steps=steps,
        dt=10,
        time_unit="s",
        states=["east", "speed"],
        units=["m", "m/s"],
        sensors=["range"],
    )
    return tc.analyze(model, **options)


def fail(errors, trials, step):
    """These trials turn NaN at that step."""
    for name, own in errors.items():
        own[trials, 0 if name == "smoothed" else step :] = np.nan

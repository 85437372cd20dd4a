"""Seeded random models, as dicts of full arrays that `Model` and the oracle both take."""

import numpy as np


def covariance(rng, size, lead=()):
    root = rng.normal(size=(*lead, size, size + 2))
    return root @ root.swapaxes(-1, -2) / (size + 2)


def singular_covariance(rng, size, lead=()):
    """Of random rank, from numbers so short that it is singular to the last bit."""
    root = rng.integers(-8, 9, size=(*lead, size, rng.integers(0, size + 1))) / 8
    return root @ root.swapaxes(-1, -2)


def model(rng, steps, n, m, p, correlated=True, noise=covariance):
    joint = noise(rng, p + m, (steps,))
    return {
        "F": rng.normal(size=(steps, n, n)) / np.sqrt(n),
        "G": rng.normal(size=(steps, n, p)),
        "Q": joint[:, :p, :p],
        "S": joint[:, :p, p:] * correlated,
        "u": rng.normal(size=(steps, n)),
        "H": rng.normal(size=(steps, m, n)),
        "R": joint[:, p:, p:],
        "d": rng.normal(size=(steps, m)),
        "x0": rng.normal(size=n),
        "P0": noise(rng, n),
        "available": rng.random((steps, m)) < 0.8,
    }


def pair(seed):
    """An assumed model, a truth and a state map, wrong in every way at once."""
    rng = np.random.default_rng(seed)
    steps, n, m, p = rng.integers(1, 9), *rng.integers(1, 5, size=3)
    true_n = n + rng.integers(0, 4)
    assumed = model(rng, steps, n, m, p, correlated=seed % 3 == 0)
    truth = model(rng, steps, true_n, m, rng.integers(1, 5))
    truth["available"] |= assumed["available"]
    state_map = rng.normal(size=(n, true_n)) if seed % 2 else rng.permutation(np.eye(true_n))[:n]
    return assumed, truth, state_map


def impolite_pair(seed):
    """The same, with singular matrices, exact sensors and missing priors in the assumed model."""
    rng = np.random.default_rng(seed)
    steps, n, m, p = rng.integers(1, 7), rng.integers(1, 5), *rng.integers(1, 3, size=2)
    noise = singular_covariance if rng.random() < 0.6 else covariance
    assumed = model(rng, steps, n, m, p, correlated=rng.random() < 0.3, noise=noise)
    for name in "FGH":
        short = np.round(4 * assumed[name]) / 4
        assumed[name] = short * (rng.random(short.shape) < rng.choice([0.5, 0.8, 1]))
        if rng.random() < 0.4:
            assumed[name][:] = assumed[name][0]
    without_prior = rng.random(n) < rng.choice([0, 0.5, 1])
    assumed["P0"][without_prior] = assumed["P0"][:, without_prior] = 0
    assumed["P0"][without_prior, without_prior] = np.inf
    truth = model(rng, steps, n + 1, m, 2)
    truth["available"] |= assumed["available"]
    return assumed, truth, np.eye(n, n + 1)


def with_loop(seed, models):
    """The same pair and map, each model with a `B` of its own, and then a gain and a target."""
    rng, (assumed, truth, state_map) = np.random.default_rng([seed, 1]), models
    (steps, n), count = assumed["u"].shape, rng.integers(1, 4)
    assumed, truth = (
        own | {"B": rng.normal(size=(*own["u"].shape, count)) / 2} for own in (assumed, truth)
    )
    K = rng.normal(size=(steps, count, n)) / 2 * (rng.random((steps, 1, 1)) < 0.7)
    return assumed, truth, state_map, K, int(rng.integers(steps))


def rescaled(model, scale):
    """The same model with each state in another unit."""
    return model | {
        "F": scale[:, None] * model["F"] / scale,
        "G": scale[:, None] * model["G"],
        "u": scale * model["u"],
        "H": model["H"] / scale,
        "x0": scale * model["x0"],
        "P0": np.outer(scale, scale) * model["P0"],
    }


def with_data(seed):
    """A model with gaps and inputs, and data. Some end in Markov states and biases."""
    rng = np.random.default_rng(seed)
    steps, n, m, p = rng.integers(1, 9), *rng.integers(1, 5, size=3)
    extra = rng.integers(1, 5) * (seed % 2)
    found = model(rng, steps, n + extra, m, p + extra, correlated=seed % 3 == 0 and not extra)
    found["F"] += 1.5 * np.eye(n + extra)
    found["F"] /= 2
    for state, noise in zip(range(n, n + extra), range(p, p + extra), strict=True):
        decay = rng.choice([1, 1, 0.9, 0.2, 0])
        found["F"][:, state] = found["G"][:, state] = found["G"][:, :, noise] = 0
        found["Q"][:, noise] = found["Q"][:, :, noise] = 0
        found["F"][:, state, state], found["G"][:, state, noise] = decay, 1
        found["Q"][:, noise, noise] = 1 - decay**2 + (rng.random() < 0.2)
        found["u"][:, state] *= rng.random() < 0.3
    return found, data(rng, found)


def data(rng, model):
    y = rng.normal(size=model["d"].shape)
    return np.where(rng.random(y.shape) < 0.15, np.nan, y)

"""Seeded pairs with the structure of missions, in the short forms, and the same written out."""

import warnings

import numpy as np
import scipy.sparse
import truecov as tc

# The steps, the sensors, the share of them that report, and the channels of each source.
KINDS = {
    "many channels": (6, 3, 0.8, 18),
    "network": (8, 40, 0.1, 2),
    "tall": (3, 90, 0.9, 2),
    "gaps": (48, 2, 0.08, 2),
    "all at once": (40, 80, 0.004, 12),
}


def lazy(stack):
    return tc.Lazy(lambda start, stop: stack[start:stop])


def pair(kind, seed, sensors=None):
    """The assumed model, the truth, and options of `analyze`."""
    rng, (steps, m, share, channels) = np.random.default_rng(seed), KINDS[kind]
    (n, p), m = rng.integers(1, 5, 2), sensors or m

    def chance(probability=0.5):
        return rng.random() < probability

    def matrix(*shape, scale=1.0):
        """Constant, sparse, a stack or lazy."""
        stack = scale * rng.normal(size=(steps, *shape))
        holes = scipy.sparse.coo_array(np.atleast_2d(stack[0] * (rng.random(shape) < 0.6)))
        return [stack[0], stack, lazy(stack), holes if len(shape) == 2 else 0][rng.integers(4)]

    def variances(size):
        values = rng.uniform(0.5, 2, (steps, size))
        # Neighbours are correlated in pairs, or each element with one far from it.
        other = np.arange(size) ^ 1 if chance() else np.arange(size)[::-1]
        has = (other < size) & (other != np.arange(size))
        ties = np.full(has.sum(), 0.3), (np.flatnonzero(has), other[has])
        sparse = scipy.sparse.diags(values[0]) + scipy.sparse.coo_array(ties, (size, size))
        return [values[0], tc.Diagonal(values), tc.Diagonal(lazy(values)), sparse][rng.integers(4)]

    available = rng.random((steps, m)) < share
    if kind == "all at once":
        available[rng.integers(steps)] = True
    F = np.linalg.qr(rng.normal(size=(steps, n, n)))[0] * rng.uniform(0.9, 1.05, n)
    assumed = on_any_times(
        F=[F[0], F, lazy(F)][rng.integers(3)],
        G=matrix(n, p, scale=0.3),
        Q=variances(p),
        u=matrix(n),
        H=matrix(m, n),
        R=variances(m),
        d=matrix(m),
        x0=rng.normal(size=n),
        P0=rng.uniform(1, 9, n),
        available=available,
        times=np.cumsum(rng.uniform(0.5, 2, steps)) if chance() else np.arange(steps),
    )

    def tie(sigma):
        """White noise that moves the state and one sensor."""
        sensor = assumed.sensors[rng.integers(m)]
        return tc.WhiteNoise("tie", sigma, dynamics=matrix(n, 1), measurement={sensor: 1})

    changes = {"R": variances(m), "Q": variances(p), "u": matrix(n), "x0": rng.normal(size=n)}
    changes |= {"F": lazy(F + 0.02 * rng.normal(size=F.shape)), "H": matrix(m, n), "d": matrix(m)}
    chosen = {name: value for name, value in changes.items() if chance(0.35)}
    truth = on_any_times(assumed.replace, **chosen)

    def influences(count):
        dynamics, measurement = matrix(n, count, scale=0.1), matrix(m, count, scale=0.3)
        both = {"dynamics": dynamics, "measurement": measurement}
        return [{"dynamics": dynamics}, {"measurement": measurement}, both][rng.integers(3)]

    def source(kind, name, count, *parameters):
        return kind(name, rng.uniform(0.5, 2, count), *parameters, **influences(count))

    sources = [
        source(tc.Bias, "bias", channels),
        source(tc.GaussMarkov, "markov", channels, rng.choice([0, 1, 20, np.inf], channels)),
        source(tc.RandomWalk, "walk", channels // 2 + 1, rng.choice([0, 1])),
        *[source(tc.Oscillation, "wave", 2, 7, 0.1)] * chance(0.3),
        *[source(tc.Offset, "offset", 2)] * chance(0.3),
        *[source(tc.WhiteNoise, "white", 2)] * chance(0.15),
        *[tie(0.7)] * chance(0.3),
    ]
    truth = truth.add(*sources)
    if chance(0.25):
        assumed = assumed.add(tie(1.0))
    options = {"keep": "diagonal" if m > 64 or chance() else "full"}
    options["every"] = int(rng.choice([9, 17, 100] if steps > 32 else [1, 1, 2]))
    if chance(0.3):
        options["outputs"] = {"sums": matrix(2, n)}
    return assumed, truth, options


def arrays(model):
    """As the oracle takes them, with an entry for each step."""

    def stack(array, axes):
        array = array if array.ndim > axes else array[None]
        return array[np.minimum(np.arange(model.steps), len(array) - 1)]

    written = {name: stack(getattr(model, name), 2) for name in "FGQSHR"}
    written |= {name: stack(getattr(model, name), 1) for name in "ud"}
    return written | {"x0": model.x0, "P0": model.P0, "available": model.available}


def written_out(model):
    names = {"states": model.states, "sensors": model.sensors}
    return on_any_times(**arrays(model), **names, times=model.times)


def output_matrix(options, assumed):
    if "outputs" in options:
        H = options["outputs"]["sums"]
        return arrays(tc.Model(F=assumed.F, H=H, R=1, P0=1, steps=assumed.steps))["H"]
    return None


def on_any_times(make=tc.Model, **keywords):
    """Random matrices have nothing to do with the lengths of the steps."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the steps are uneven", tc.ModelWarning)
        return make(**keywords)

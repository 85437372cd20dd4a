"""The true error by brute force. It uses no recursion, and imports nothing from truecov.

Every state and measurement is written out as a function of all the randomness of the run. The
estimator is then plain conditioning under the assumed model, applied to the truth's measurements.
A model is a dict of full arrays, as `random_models` makes them.
"""

from decimal import Decimal, localcontext

import numpy as np

# Stands for "no prior" in high precision. That it is finite shows only far past 16 digits.
VAST = 10**80


def analyze(assumed, truth, state_map, digits=None, outputs=None, at=slice(None)):
    """Stage name to `formal_cov`, `true_cov` and `bias`, `at` all steps or at a list of them.

    With `digits`, it works in decimals.
    """
    with localcontext(prec=digits or 15):
        number = _in_decimals if digits else lambda array: np.asarray(array, float)
        available = assumed["available"]
        x, all_y, cov = _write_out(assumed, number)
        true_x, true_y, true_cov = _write_out(truth, number)
        y, surprise = all_y[available], true_y[available]
        surprise[:, 0] -= y[:, 0]
        y, surprise, variances = _decorrelate(y, surprise, cov, digits)

        true_x = number(state_map) @ true_x
        if outputs is not None:
            x, true_x = number(outputs) @ x, number(outputs) @ true_x
        seen_by = np.cumsum(available.sum(axis=1))
        before = [0, *seen_by[:-1]]
        # What each stage estimates, under both models, and from how many measurements.
        stages = {
            "predicted": (x, true_x, before),
            "filtered": (x, true_x, seen_by),
            "smoothed": (x, true_x, [seen_by[-1]] * len(x)),
            "innovations": (all_y, true_y, before),
        }
        result = {}
        for stage, steps in stages.items():
            rows = []
            for ours, theirs, count in zip(*(np.asarray(each)[at] for each in steps), strict=True):
                gain = ours @ cov @ y[:count].T / variances[:count]
                claimed, error = ours - gain @ y[:count], gain @ surprise[:count] - theirs
                bias = error[:, 0] + ours[:, 0]
                rows.append((claimed @ cov @ claimed.T, error @ true_cov @ error.T, bias))
            columns = (np.array(column, float) for column in zip(*rows, strict=True))
            result[stage] = dict(zip(("formal_cov", "true_cov", "bias"), columns, strict=True))
    result["innovations"]["bias"] *= -1
    for values in result["innovations"].values():
        values[~available[at]] = np.nan
    return result


def steered(assumed, truth, state_map, K, target, digits=None, outputs=None, of_truth=None):
    """All stages but the innovations, with each command written out.

    The models have a `B`. `outputs` are on the assumed states, and `of_truth` adds true ones.
    The loop's stages have no `formal_cov`.
    """
    with localcontext(prec=digits or 15):
        number = _in_decimals if digits else lambda array: np.asarray(array, float)
        used, (steps, _, n) = assumed["available"], assumed["H"].shape
        x, all_y, cov = _write_out(assumed, number)
        open_x, open_y, true_cov = _write_out(truth, number)
        y, whiten, variances = _decorrelate(all_y[used], number(np.eye(used.sum())), cov, digits)
        one, K, seen_by = number(np.eye(1, len(true_cov))), number(K), np.cumsum(used.sum(axis=1))
        surprises = one[:0]

        def conditioned(rows, count):
            """What the first measurements leave of these rows, and their estimate."""
            gain = rows @ cov @ y[:count].T / variances[:count]
            learnt = gain @ whiten[:count, :count] @ surprises[:count] if count else 0 * one
            return rows - gain @ y[:count], rows[:, :1] * one + learnt

        # What the commands so far have added to the state, as expected and in truth.
        added, true_added, commands = [0 * x[0][:, :1] * one], [0 * open_x[0]], []
        for k in range(steps):
            expected = all_y[k][:, :1] * one + number(assumed["H"][k]) @ added[k]
            measured = open_y[k] + number(truth["H"][k]) @ true_added[k]
            surprises = np.vstack([surprises, (measured - expected)[used[k]]])
            commands.append(-K[k] @ (conditioned(x[k], seen_by[k])[1] + added[k]))
            for sums, own in (added, assumed), (true_added, truth):
                sums.append(number(own["F"][k]) @ sums[k] + number(own["B"][k]) @ commands[k])
        C = number(np.tile(np.eye(n), (steps, 1, 1)) if outputs is None else outputs)
        true_C = C @ number(state_map) + (0 if of_truth is None else number(of_truth))
        values = true_C @ (open_x + np.array(true_added[:steps]))

        def error(k, count):
            claimed, estimated = conditioned(C[k] @ x[k], count)
            return estimated + C[k] @ added[k] - values[k], claimed

        stages = {
            "predicted": [error(k, [0, *seen_by][k]) for k in range(steps)],
            "filtered": [error(k, seen_by[k]) for k in range(steps)],
            "smoothed": [error(k, seen_by[-1]) for k in range(steps)],
            "mapped": [error(target, count) for count in seen_by],
            "dispersion": [(rows, None) for rows in values],
            "command": [(rows, None) for rows in commands],
        }
        result = {}
        for name, found in stages.items():
            result[name] = {
                "true_cov": np.array([rows @ true_cov @ rows.T for rows, _ in found], float),
                "bias": np.array([rows[:, 0] for rows, _ in found], float),
            }
            if found[0][1] is not None:
                result[name]["formal_cov"] = np.array(
                    [own @ cov @ own.T for _, own in found], float
                )
    return result


def estimate(model, y, digits=None):
    """Stage name to `mean` and `cov`, and the log-likelihood, by conditioning on `y`.

    NaN marks a missing value. The error against a truth that rests at zero is the estimate.
    """
    model = model | {"available": model["available"] & ~np.isnan(y)}
    at_rest = model | {name: np.zeros_like(model[name]) for name in ("x0", "P0", *"QRSu")}
    stages = analyze(model, at_rest | {"d": np.nan_to_num(y)}, np.eye(len(model["x0"])), digits)
    with localcontext(prec=digits or 15):
        number = _in_decimals if digits else np.asarray
        _, rows, cov = _write_out(model, number)
        rows = rows[model["available"]]
        surprise = number(y[model["available"]])[:, None] - rows[:, :1]
        rows, surprise, variances = _decorrelate(rows, surprise, cov, digits)
    counts = (variances < VAST / 1e20) & np.any(rows != 0, axis=1)
    residuals, variances = surprise[counts, 0].astype(float), variances[counts].astype(float)
    likelihood = -np.sum(np.log(2 * np.pi * variances) + residuals**2 / variances) / 2
    return {name: (s["bias"], s["formal_cov"]) for name, s in stages.items()}, likelihood


def process_noise(model, y, digits=None):
    """The mean of each `w[k]` given all of `y`, the covariance of its error, and that of itself.

    Without `digits`, the data must determine the states that have no prior.
    """
    with localcontext(prec=digits or 15):
        number = _in_decimals if digits else np.asarray
        (steps, m, n), p, used = model["H"].shape, model["G"].shape[2], model["available"]
        _, rows, cov = _write_out(model, number)
        used = used & ~np.isnan(y)
        surprise = number(y[used])[:, None] - rows[used][:, :1]
        rows = rows[used]
        if not digits and (free := np.isinf(cov.diagonal())).any():
            # Only the combinations of the data that are free of those states say anything of w.
            combinations = np.linalg.svd(rows[:, free])[0][:, free.sum() :].T
            rows, surprise, cov[free, free] = combinations @ rows, combinations @ surprise, 0
        rows, surprise, variances = _decorrelate(rows, surprise, cov, digits)
        w = 1 + n + (p + m) * np.arange(steps - 1)[:, None] + np.arange(p)
        with_data = (cov @ rows.T)[w]
        own = with_data / variances @ with_data.swapaxes(1, 2)
        found = with_data / variances @ surprise[:, 0], cov[w[..., None], w[:, None]] - own, own
    return [np.array(part, float) for part in found]


def fixed_gain(assumed, truth, state_map, gains):
    """The filter's stages for a list of update gains, by running it on the written-out truth."""
    true_x, true_y, cov = _write_out(truth, np.asarray)
    one = np.eye(1, len(cov))
    x, rows = assumed["x0"][:, None] * one, {"predicted": [], "filtered": [], "innovations": []}
    for k, gain in enumerate(gains):
        innovation = true_y[k] - assumed["H"][k] @ x - assumed["d"][k][:, None] * one
        updated = x + (gain * assumed["available"][k]) @ innovation
        errors = x - state_map @ true_x[k], updated - state_map @ true_x[k], innovation
        for found, error in zip(rows.values(), errors, strict=True):
            found.append((error[:, 0], error @ cov @ error.T))
        x = assumed["F"][k] @ updated + assumed["u"][k][:, None] * one
    return {name: tuple(map(np.array, zip(*found, strict=True))) for name, found in rows.items()}


def nees(stage):
    """For a stage whose finite formal covariances are well conditioned."""
    found = []
    for formal, true, bias in zip(*stage.values(), strict=True):
        known = formal.diagonal() < VAST / 1e20
        block, mse = np.ix_(known, known), true + np.outer(bias, bias)
        ratios = np.linalg.solve(formal[block], mse[block]).diagonal()
        found.append(ratios.mean() if known.any() else np.nan)
    return np.array(found)


def _in_decimals(array):
    """They are several times as fast as mpmath, and the oracle needs only arithmetic."""
    convert = np.frompyfunc(lambda value: Decimal(VAST if value == np.inf else value), 1, 1)
    return convert(np.asarray(array, float))


def _write_out(model, number):
    """States and measurements in terms of `[1, x[0] - x0, w[0], v[0], w[1], ...]`."""
    F, G, Q, S, u, H, R, d = (number(model[name]) for name in "FGQSuHRd")
    steps, m, n = H.shape
    p = G.shape[2]
    size = 1 + n + steps * (p + m)
    cov, state = number(np.zeros((size, size))), number(np.eye(n, size, 1))
    cov[1 : 1 + n, 1 : 1 + n], state[:, 0] = number(model["P0"]), number(model["x0"])
    states, measurements = [], []
    for k in range(steps):
        start = 1 + n + k * (p + m)
        w, v = slice(start, start + p), slice(start + p, start + p + m)
        cov[w, w], cov[w, v], cov[v, w], cov[v, v] = Q[k], S[k], S[k].T, R[k]
        measurement = H[k] @ state
        measurement[:, v] += number(np.eye(m))
        measurement[:, 0] += d[k]
        states.append(state)
        measurements.append(measurement)
        state = F[k] @ state
        state[:, w] += G[k]
        state[:, 0] += u[k]
    return np.array(states), np.array(measurements), cov


def _decorrelate(y, surprise, cov, digits):
    """Makes the measurements independent under the assumed model, in their order."""
    gram = y @ cov @ y.T
    variances = gram.diagonal().copy()
    for i in range(len(y)):
        if digits and abs(gram[i, i]) < Decimal(10) ** (-digits // 2):
            # An exact measurement of what is already known says nothing.
            y[i], surprise[i], variances[i] = 0 * y[i], 0 * surprise[i], 1
            continue
        variances[i], factors = gram[i, i], gram[i + 1 :, i] / gram[i, i]
        for rows in (y, surprise, gram):
            rows[i + 1 :] -= np.outer(factors, rows[i])
    return y, surprise, variances

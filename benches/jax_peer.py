"""The NumPy peer's work as two jitted JAX scans, on the same precomputed gains."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpy_peer

jax.config.update("jax_enable_x64", True)
# For extended_jax_peer.py, which gives each core a device. It must be set before any is used.
jax.config.update("jax_num_cpu_devices", 2)
Pair = tuple[jax.Array, jax.Array]


class Peer:
    def __init__(self, assumed: dict[str, Any], truth: dict[str, Any]) -> None:
        self.assumed, self.truth = assumed, truth
        self.plan = numpy_peer.Peer(assumed, truth)
        stacks = assumed["F"], self.plan.advance, self.plan.gains, self.plan.smoother_gains
        self.stacks = tuple(jnp.asarray(np.array(stack)) for stack in stacks)

    def run(self, trials: int, batch: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        keys = jax.random.split(jax.random.key(seed), trials // batch)
        batches = (self._batch(batch, key, *self.stacks) for key in keys)
        sums, products = (np.asarray(sum(part)) for part in zip(*batches, strict=True))
        return sums / trials, products / trials

    @partial(jax.jit, static_argnums=(0, 1))
    def _batch(self, batch: int, key: jax.Array, *stacks: jax.Array) -> Pair:
        assumed, truth, (F, advance, gains, smoother_gains) = self.assumed, self.truth, stacks
        (m, n), (true_n, p) = assumed["H"].shape, truth["G"].shape

        def forward(carry: Pair, step: tuple[jax.Array, ...]) -> tuple[Pair, Pair]:
            (estimate, x), (key, F, advance, gain) = carry, step
            v, w = jnp.split(jax.random.normal(key, (m + p, batch)), [m])
            updated = estimate + gain @ (self.plan.innovate @ jnp.vstack([estimate, v, x]))
            return (F @ updated, advance @ jnp.vstack([x, w])), (estimate - x[:n], updated - x[:n])

        def backward(change: jax.Array, step: tuple[jax.Array, ...]) -> tuple[jax.Array, Pair]:
            gain, predicted, filtered = step
            errors = predicted, filtered, filtered + gain @ change
            moments = [error.sum(axis=1) for error in errors], [error @ error.T for error in errors]
            return errors[2] - predicted, (jnp.stack(moments[0]), jnp.stack(moments[1]))

        keys = jax.random.split(key, len(F) + 1)
        spread = np.linalg.cholesky(truth["P0"]) @ jax.random.normal(keys[-1], (true_n, batch))
        start = jnp.tile(assumed["x0"][:, None], batch), truth["x0"][:, None] + spread
        _, errors = jax.lax.scan(forward, start, (keys[:-1], F, advance, gains))
        steps = smoother_gains, *errors
        _, (sums, products) = jax.lax.scan(backward, jnp.zeros((n, batch)), steps, reverse=True)
        return sums.swapaxes(0, 1), products.swapaxes(0, 1)

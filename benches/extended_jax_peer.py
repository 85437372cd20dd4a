"""The work of extended_peer.py in JAX: a jitted scan over `vmap`, with Jacobians by `jacfwd`."""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from extended_peer import CORES
from jax_peer import Pair
from missions import System

Arrays = tuple[jax.Array, ...]


def _written_out(a: jax.Array, b: jax.Array) -> jax.Array:
    # This becomes vector code across the trials, if they are the last axis.
    return sum(a[:, k, None] * b[k] for k in range(len(b)))


def _with_jacobian(function: Callable[..., jax.Array], t: jax.Array, x: jax.Array) -> Pair:
    return jax.jacfwd(lambda x: (function(t, x),) * 2, has_aux=True)(x)


class Peer:
    """As `vmap` and `@` have it, on JAX's own threads."""

    axis, product = 0, staticmethod(jnp.matmul)
    devices, generator = 1, "threefry2x32"

    def __init__(self, mission: Callable[..., System]) -> None:
        system = mission(jnp)
        self.f, self.h, self.times = system["dynamics"], system["measurement"], system["times"]
        self.x0, self.P0, self.Q, self.R = (
            np.array(system[name], float) for name in ("x0", "P0", "Q", "R")
        )
        self.noisy = np.count_nonzero(self.Q)
        assert self.Q[-self.noisy :].all()
        self.compiled = jax.jit(self._batch, static_argnums=0)

    def run(self, trials: int, batch: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        assert trials % batch == 0
        # Calls return at once, so all devices work.
        keys = jax.random.split(jax.random.key(seed, impl=self.generator), trials // batch)
        devices = jax.devices("cpu")
        placed = [jax.device_put(key, devices[i % self.devices]) for i, key in enumerate(keys)]
        sums, products = zip(*[self.compiled(batch, key) for key in placed], strict=True)
        return sum(map(np.asarray, sums)) / trials, sum(map(np.asarray, products)) / trials

    def _trial(self, t: jax.Array, state: Arrays, normals: jax.Array) -> tuple[Arrays, jax.Array]:
        (x, estimate, P), (v, w) = state, jnp.split(normals, [len(self.R)])
        product = self.product
        H, expected = _with_jacobian(self.h, t, estimate)
        innovation = self.h(t, x) + np.sqrt(self.R) * v - expected
        cross = product(P, H.T)
        (a, b), (c, d) = product(H, cross) + np.diag(self.R)
        K = product(cross, jnp.array([[d, -b], [-c, a]]) / (a * d - b * c))
        estimate = estimate + product(K, innovation[:, None])[:, 0]
        P = P - product(K, cross.T)

        F, predicted = _with_jacobian(self.f, t, estimate)
        P = product(product(F, (P + P.T) / 2), F.T) + np.diag(self.Q)
        noise = jnp.concatenate([jnp.zeros(len(x) - len(w)), np.sqrt(self.Q[-len(w) :]) * w])
        return (self.f(t, x) + noise, predicted, P), estimate - x

    def _batch(self, batch: int, key: jax.Array) -> Pair:
        def step(state: Arrays, own: Pair) -> tuple[Arrays, Pair]:
            t, key = own
            size = len(self.R) + self.noisy
            normals = jax.random.normal(key, (batch, size) if self.axis == 0 else (size, batch))
            state, error = jax.vmap(partial(self._trial, t), self.axis, self.axis)(state, normals)
            error = jnp.moveaxis(error, self.axis, -1)
            return state, (error.sum(axis=1), error @ error.T)

        keys = jax.random.split(key, len(self.times) + 1)
        estimate, P = (jnp.tile(own[..., None], batch) for own in (self.x0, np.diag(self.P0)))
        x = estimate + np.sqrt(self.P0)[:, None] * jax.random.normal(keys[-1], estimate.shape)
        start = tuple(jnp.moveaxis(own, -1, self.axis) for own in (x, estimate, P))
        return jax.lax.scan(step, start, (self.times, keys[:-1]))[1]


class SharedPeer(Peer):
    """With a device for each core, and a faster generator than the default."""

    devices, generator = CORES, "rbg"


class TunedPeer(SharedPeer):
    """Also with the trials as the last axis, and the small products written out."""

    axis, product = -1, staticmethod(_written_out)

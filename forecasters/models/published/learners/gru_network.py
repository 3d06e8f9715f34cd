"""The GRU's arithmetic (Gao, Eqs. 2–5). The only file that imports JAX."""

import os
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy.typing import NDArray

from forecasters.contract import Floats

# JAX reads this at its first computation. Sites run side by side, so each gets one core.
os.environ.setdefault("PJRT_NPROC", "1")

Weights = dict[str, Any]
ADAM = optax.scale_by_adam()


def first_weights(inputs: int, hidden: int, outputs: int, rng: np.random.Generator) -> Weights:
    return {
        "W": rng.normal(0, inputs**-0.5, (inputs, 3 * hidden)),
        "U": rng.normal(0, hidden**-0.5, (hidden, 3 * hidden)),
        "bias": np.zeros(3 * hidden),
        "output": np.zeros((hidden, outputs)),
        "output_bias": np.zeros(outputs),
    }


def outputs(weights: Weights, sequences: Floats) -> Floats:
    """Map sequences (rows, time steps, inputs) to outputs (rows, outputs).

    This runs in NumPy, which needs no compiling for each new number of rows.
    """
    state = np.zeros((len(sequences), len(weights["U"])))
    for input_term in sequences.swapaxes(0, 1) @ weights["W"] + weights["bias"]:
        state = _next_state(np, weights, state, input_term)
    return np.asarray(state @ weights["output"] + weights["output_bias"])


def train(
    weights: Weights, sequences: Floats, targets: Floats, batches: NDArray[np.int64], rate: float
) -> Weights:
    """Return the weights after one update per row of `batches`, shaped (updates, batch size).

    The learning rate falls evenly to zero.
    """
    weights = {name: values.astype(np.float32) for name, values in weights.items()}
    zeros = {name: np.zeros_like(values) for name, values in weights.items()}
    moments = optax.ScaleByAdamState(count=np.zeros((), np.int32), mu=zeros, nu=zeros)
    x, y = sequences.astype(np.float32), targets.astype(np.float32)
    rates = np.linspace(rate, 0, len(batches), endpoint=False, dtype=np.float32)
    for rows, current_rate in zip(batches, rates, strict=True):
        weights, moments = _update(weights, moments, x[rows], y[rows], current_rate)
    return {name: np.asarray(values, dtype=float) for name, values in weights.items()}


def _next_state(xp: ModuleType, weights: Weights, state: Any, input_term: Any) -> Any:
    x_update, x_reset, x_new = xp.split(input_term, 3, axis=1)
    h_update, h_reset, h_new = xp.split(state @ weights["U"], 3, axis=1)
    # The sigmoid, written so that it cannot overflow.
    update = (1 + xp.tanh((x_update + h_update) / 2)) / 2
    reset = (1 + xp.tanh((x_reset + h_reset) / 2)) / 2
    return (1 - update) * xp.tanh(reset * h_new + x_new) + update * state


def _loss(weights: Weights, sequences: jax.Array, targets: jax.Array) -> jax.Array:
    state, _ = jax.lax.scan(
        lambda state, input_term: (_next_state(jnp, weights, state, input_term), None),
        jnp.zeros((len(sequences), len(weights["U"]))),
        sequences.swapaxes(0, 1) @ weights["W"] + weights["bias"],
    )
    return jnp.mean((state @ weights["output"] + weights["output_bias"] - targets) ** 2)


@jax.jit
def _update(
    weights: Weights, moments: Any, sequences: jax.Array, targets: jax.Array, rate: jax.Array
) -> tuple[Weights, Any]:
    steps, moments = ADAM.update(jax.grad(_loss)(weights, sequences, targets), moments)
    return {name: weights[name] - rate * steps[name] for name in weights}, moments

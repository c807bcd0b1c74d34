"""Fit the network's weights to examples, with JAX."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from numpy import ndarray

from sklearn_qtf._baseline.learned import candidate_grid, network, relaxation

Examples = dict[str, Any]  # those of `examples.example`, stacked
_RATE = 6e-3  # the learning rate at the end of the warm-up
# A batch is shared among two processors, and each takes what its cache holds at a time.
_BATCH = 2, 8, 4
jax.config.update("jax_num_cpu_devices", _BATCH[0])
_WORST = 3.5  # the log of a ratio of errors, past which all failures are equally bad
_SURE_GAIN = 0.9  # the least gain of a bend in training; in use, smaller ones count too
_PLAIN_SHARE = 0.15  # of the error is counted without bends, to favour needing few
_LOSS_WEIGHTS = {  # of the parts of the loss; the stored network was trained with these
    "plain": 0.7,
    "relaxed": 1,
    "squares": 0.7,
    "local": 2.5,
    "risks": 0.4,
    "dips": 0.7,
}


def first_weights(examples: Examples, rng: np.random.Generator) -> dict[str, Any]:
    """Make each layer as the network first asks for it."""
    weights = {}

    def dense(name: str, values: ndarray, width: int) -> ndarray:
        size = 0.1 if name.split()[-1] in ("out", "whole", "local") else 1.0
        matrix = rng.normal(
            0, size / values.shape[-1] ** 0.5, (values.shape[-1], width)
        )
        weights[name] = matrix.astype("f4"), np.zeros(width, "f4")
        return values @ matrix

    network.forward(np, dense, examples["candidates"][:1], examples["segments"][:1])
    return weights


def loss_of(weights: dict[str, Any], batch: Examples) -> tuple[Any, dict[str, Any]]:
    batch = {name: values.astype("f4") for name, values in batch.items()}
    dense = network.layers_of(weights)
    out = network.forward(jnp, dense, batch["candidates"], batch["segments"])
    # Where the penalty would be relaxed, take a more flexible candidate's errors.
    taken = relaxation.relaxed_candidates(
        jnp, jax.lax.stop_gradient(out.local_error), _SURE_GAIN
    )
    cost, lost, left = (
        jnp.take_along_axis(batch[name], taken, 1) for name in ("cost", "lost", "left")
    )
    plain = _error(batch["cost"], batch["lost"], batch["left"])
    relaxed = _PLAIN_SHARE * plain + (1 - _PLAIN_SHARE) * _error(cost, lost, left)
    plain, relaxed = (
        _capped(e - plain.min(1, keepdims=True)) for e in (plain, relaxed)
    )
    chosen = jax.nn.softmax(-jax.lax.stop_gradient(out.relaxed_error) / 0.5)
    cross_entropy = optax.sigmoid_binary_cross_entropy
    risks = cross_entropy(out.peak_loss_logit, lost.max(2) > 0.25)
    risks += cross_entropy(out.drift_left_logit, left.max(2) > 0.05)
    parts = {
        "plain": _regret(out.error, plain),
        "relaxed": _regret(out.relaxed_error, relaxed),
        "squares": ((out.error - plain) ** 2 + (out.relaxed_error - relaxed) ** 2).mean(
            1
        ),
        "local": ((out.local_error - _local_errors(batch)) ** 2).mean((1, 2)),
        "risks": (risks * (chosen + 0.02)).sum(1),
    }
    parts = {name: (one * (1 - batch["dips"])).mean() for name, one in parts.items()}
    parts["dips"] = cross_entropy(out.dips_logit, batch["dips"]).mean()
    total = sum(_LOSS_WEIGHTS[name] * one for name, one in parts.items())
    return total, parts | {"total": total}


def _error(cost: Any, lost: Any, left: Any) -> Any:
    """The log of the RMS error, and charges for peak loss and for drift left."""
    rms = jnp.log(jnp.exp(cost).mean(2)) / 2
    peak_loss = jnp.clip((lost.max(2) - 0.1) / 0.3, 0, 1)
    return rms + 0.8 * peak_loss + 0.4 * jnp.clip((left.max(2) - 0.01) / 0.04, 0, 1)


def _capped(error: Any) -> Any:
    return _WORST * jnp.tanh(error / _WORST)


def _regret(expected: Any, errors: Any) -> Any:
    """The true error of the candidates that the network would take."""
    return (jax.nn.softmax(-expected / 0.12) * errors).sum(1)


def _local_errors(batch: Examples) -> Any:
    """Errors under the noise, or under what is usual for the signal, do not count."""
    # A bend that removes part of a peak is worse than one that is missed.
    cost = jnp.exp(batch["cost"]) * (1 + 2 * batch["over"])
    padded = jnp.pad(cost, ((0, 0), (0, 0), (1, 1)), "edge")
    near = (padded[..., :-2] + 2 * padded[..., 1:-1] + padded[..., 2:]) / 4
    errors = jnp.log(near + jnp.exp(batch["noise"])[:, None] + 1) / 2
    return _capped(errors - errors.min(1, keepdims=True))


def _batch(examples: Examples, rows: ndarray, reverse: bool) -> Examples:
    batch = {name: values[rows] for name, values in examples.items()}
    for name, values in batch.items() if reverse else ():
        if name != "dips":
            batch[name] = np.flip(
                values, values.shape.index(candidate_grid.SEGMENTS, 1)
            )
    return {name: one.reshape(*_BATCH, *one.shape[1:]) for name, one in batch.items()}


def train(
    examples: Examples, epochs: int, seed: int, report: Callable[[str], Any] = print
) -> dict[str, Any]:
    """Return the weights. Every other batch is seen from the other end."""
    rng, count = np.random.default_rng(seed), len(examples["dips"])
    size = int(np.prod(_BATCH))
    steps = epochs * (count // size)
    rate = optax.join_schedules(
        [
            optax.linear_schedule(_RATE / 10, _RATE, 100),
            optax.linear_schedule(_RATE, 0, steps),
        ],
        [100],
    )
    optimiser = optax.chain(
        optax.clip_by_global_norm(3), optax.contrib.muon(rate, weight_decay=0.02)
    )
    weights = first_weights(examples, rng)
    state = optimiser.init(weights)

    @partial(jax.pmap, axis_name="share")
    def step(weights: Any, state: Any, share: Examples) -> tuple:
        found = jax.lax.map(partial(jax.grad(loss_of, has_aux=True), weights), share)
        slopes, parts = jax.lax.pmean(jax.tree.map(lambda v: v.mean(0), found), "share")
        changes, state = optimiser.update(slopes, state, weights)
        return optax.apply_updates(weights, changes), state, parts

    weights, state = jax.tree.map(lambda v: np.stack([v] * _BATCH[0]), (weights, state))
    for epoch in range(epochs):
        order, seen = rng.permutation(count)[: count // size * size], []
        for k, rows in enumerate(order.reshape(-1, size)):
            weights, state, parts = step(
                weights, state, _batch(examples, rows, k % 2 > 0)
            )
            seen.append(jax.device_get(parts))
        means = (f"{name} {np.mean([one[name] for one in seen]):.3f}" for name in parts)
        report(f"epoch {epoch + 1}: {', '.join(means)}")
    return jax.tree.map(lambda v: np.asarray(v)[0], weights)

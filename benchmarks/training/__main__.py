"""Simulate, train and store both networks. The seeds are fixed."""

import argparse
import json
import warnings
from collections.abc import Callable

import numpy as np
from joblib import Parallel, delayed
from numpy import ndarray
from sklearn.neural_network import MLPRegressor

from sklearn_qtf._fitting.learned.network import FOLDER, load_network

from .examples import bend_examples, lam_examples

# The examples, their seeds, the hidden layers, and where a choice tips.
PLANS = {
    "bends": (bend_examples, range(10**6, 10**6 + 12_000), (64, 48), 1.4),
    "lam": (lam_examples, range(2 * 10**6, 2 * 10**6 + 22_000), (96, 64), 0.0),
}
_HELD_OUT = 1000
_SCHEDULE = [
    (2e-3, 12),
    (8e-4, 10),
    (3e-4, 8),
    (1e-4, 6),
    (3e-5, 4),
]  # learning rate, epochs


def gather(make: Callable, seeds: range) -> list[tuple[ndarray, ndarray]]:
    found = Parallel(-1, batch_size=50)(delayed(make)(seed) for seed in seeds)
    return [one for one in found if one is not None]


def train(X: ndarray, y: ndarray, hidden: tuple[int, ...], decisive: float) -> list:
    """Return the layers, with the scaling of the features folded into the first."""
    centre, spread = X.mean(axis=0, dtype=float), X.std(axis=0, dtype=float) + 1e-6
    X, y = ((X - centre) / spread).astype("f4"), y.astype("f4")
    model = MLPRegressor(
        hidden_layer_sizes=hidden, alpha=0.02, batch_size=512, warm_start=True
    )
    rows, reach = np.ones(len(y), bool), y.std()
    for seed, (rate, epochs) in enumerate(_SCHEDULE):
        model.set_params(learning_rate_init=rate, max_iter=epochs, random_state=seed)
        with warnings.catch_warnings(action="ignore"):  # of stopping, as it is told to
            model.fit(X[rows], y[rows])
        # Go on with the rows that look like close calls, where precision matters.
        closeness = 1 / (1 + ((model.predict(X) - decisive) / reach) ** 2)
        rows = np.random.default_rng(seed).random(len(y)) < np.maximum(closeness, 0.2)
    weights, biases = list(model.coefs_), list(model.intercepts_)
    weights[0] = weights[0] / spread[:, None]
    biases[0] = biases[0] - centre @ weights[0]
    return list(zip(weights, biases, strict=True))


def store(name: str, layers: list) -> None:
    rounded = [[part.astype(float).round(4).tolist() for part in one] for one in layers]
    text = json.dumps({"layers": rounded}, separators=(",", ":"))
    (FOLDER / f"{name}.json").write_text(text + "\n")
    load_network.cache_clear()


def report(name: str, examples: list[tuple[ndarray, ndarray]]) -> None:
    predictions = [load_network(name)(X) for X, _ in examples]
    truth = np.concatenate([y for _, y in examples])
    explained = 1 - np.mean((np.concatenate(predictions) - truth) ** 2) / truth.var()
    print(f"{name}: R2 {explained:.3f} on {len(examples)} held-out signals", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(PLANS), default=list(PLANS))
    for name in parser.parse_args().only:  # lam is chosen knowing what easing will do
        make, seeds, *shape = PLANS[name]
        examples = gather(make, seeds)
        X, y = map(np.concatenate, zip(*examples[_HELD_OUT:], strict=True))
        store(name, train(X, y, *shape))
        report(name, examples[:_HELD_OUT])


if __name__ == "__main__":
    main()

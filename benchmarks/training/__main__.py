"""Simulate signals, train the network on them, and store its weights."""

import argparse
import json
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed

from sklearn_qtf._baseline.learned import candidate_grid, network
from sklearn_qtf._solver import Solver

from .examples import example
from .learning import Examples, train


def gather(seed: int, count: int, n_jobs: int) -> Examples:
    pool = Parallel(n_jobs, batch_size=50, return_as="generator")
    examples: Examples = {}
    for k, one in enumerate(pool(delayed(example)([seed, k]) for k in range(count))):
        for name, values in one.items():
            if not k:
                examples[name] = np.empty((count, *values.shape), values.dtype)
            examples[name][k] = values
    return examples


def feature_names() -> dict[str, list[str]]:
    grid = candidate_grid.fit_grid(np.sin(np.arange(30.0)), None, 0.05, Solver())
    features = candidate_grid.describe(grid, 1)
    return dict(zip(network.INPUTS, map(list, features), strict=True))


def store(path: Path, weights: dict, **recipe: int) -> None:
    layers = {
        name: [part.astype(float).round(3).tolist() for part in layer]
        for name, layer in weights.items()
    }
    stored = recipe | {"features": feature_names(), "layers": layers}
    path.write_text(json.dumps(stored, separators=(",", ":")) + "\n")


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--signals", type=int, default=80_000, help="60 kB each")
    parser.add_argument("--epochs", type=int, default=6)
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--out", type=Path, default=network.FILE)
    args = parser.parse_args(arguments)
    weights = train(gather(args.seed, args.signals, args.jobs), args.epochs, args.seed)
    store(args.out, weights, seed=args.seed, signals=args.signals, epochs=args.epochs)


if __name__ == "__main__":
    main()

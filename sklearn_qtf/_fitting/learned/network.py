"""A perceptron stored as plain numbers, which ``benchmarks.training`` writes."""

import json
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np
from numpy import ndarray

FOLDER = Path(__file__).parent


@dataclass(frozen=True, eq=False)
class Network:
    """Layers of weights and biases, with a rectifier between each."""

    layers: list[tuple[ndarray, ndarray]]

    def __call__(self, features: ndarray) -> ndarray:
        values = features.astype(np.float32, copy=False)
        for weights, biases in self.layers[:-1]:
            values = values @ weights
            values += biases
            np.maximum(values, 0, out=values)
        weights, biases = self.layers[-1]
        return (values @ weights + biases)[:, 0].astype(float)


@cache
def load_network(name: str) -> Network:
    layers = json.loads((FOLDER / f"{name}.json").read_text())["layers"]
    return Network([(np.array(w, "f4"), np.array(b, "f4")) for w, b in layers])

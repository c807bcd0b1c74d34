"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_qtf

ROOT = Path(sklearn_qtf.__file__).parent
DEPTH = {"_cli": 0, "__main__": 0, "io": 0, "plotting": 0}
DEPTH |= {"_fitting": 2, "_solver": 3, "_kernels": 4}  # the estimators' layer is 1


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize(
    "part", sorted(p.stem for p in ROOT.glob("*") if p.stem != "__pycache__")
)
def test_no_layer_reaches_up_or_past_its_neighbours(part):
    depth = DEPTH.get(part, 1)
    allowed = {0: {0, 1}, 1: {1, 2, 3}, 2: {2, 3}, 3: {3, 4}, 4: {4}}[depth]
    for path in [*ROOT.glob(f"{part}.py"), *ROOT.glob(f"{part}/*.py")]:
        for name in imports(path):
            assert depth < 2 or name[0] not in ("sklearn", "pandas", "warnings"), path
            assert name[0] != "sklearn_qtf" or DEPTH.get(name[1], 1) in allowed, path

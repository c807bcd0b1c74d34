"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_qtf

ROOT = Path(sklearn_qtf.__file__).parent
LAYERS = {"_cli": 0, "__main__": 0, "io": 0, "plotting": 0}  # the estimators' is 1
LAYERS |= {"_series": 2, "_fitting": 3, "_solver": 4, "_kernels": 5}
MAY_IMPORT = {0: {0, 1, 2}, 1: {1, 2, 3, 4}, 2: {2, 3, 4}, 3: {3, 4}, 4: {4, 5}, 5: {5}}
FILES = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.rglob("*.py"))}


def imports(path):
    package = ".".join(path.relative_to(ROOT.parent).parent.parts)
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            yield from ([*module.split("."), alias.name] for alias in node.names)


@pytest.mark.parametrize("file", FILES)
def test_no_layer_reaches_up_or_past_its_neighbours(file):
    layer = LAYERS.get(Path(file).parts[0].removesuffix(".py"), 1)
    for name in imports(FILES[file]):
        assert layer < 3 or name[0] not in ("sklearn", "pandas", "warnings")
        assert layer != 2 or name[:2] != ["sklearn", "base"]
        assert name[0] != "sklearn_qtf" or LAYERS.get(name[1], 1) in MAY_IMPORT[layer]


def test_every_layer_has_files():
    assert set(LAYERS) <= {Path(file).parts[0].removesuffix(".py") for file in FILES}


@pytest.mark.parametrize("file", [f for f in FILES if not f.startswith("_estimators")])
def test_no_module_reaches_into_an_estimator(file):
    for node in ast.walk(ast.parse(FILES[file].read_text())):
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            private = node.attr.startswith("_") and not node.attr.startswith("__")
            assert not (private and node.value.id in ("estimator", "model")), (
                node.lineno
            )


@pytest.mark.parametrize("file", [f for f in FILES if f.startswith("_series/input")])
def test_the_input_layer_knows_of_no_fit(file):
    assert not any({"fitted", "live"} & set(name) for name in imports(FILES[file]))

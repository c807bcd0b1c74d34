"""Imports run one way."""

import ast
from importlib.util import resolve_name
from pathlib import Path

import pytest

import sklearn_qtf

ROOT = Path(sklearn_qtf.__file__).parent
# Each layer, and those that it may import besides itself. "" is the estimators'.
MAY_IMPORT = {
    "outside": {"", "_series"},
    "": {"_legacy", "_series", "_events", "_baseline", "_noise", "_solver"},
    "_legacy": {"_series", "_baseline", "_noise", "_solver"},
    "_series": {"_events", "_baseline", "_noise", "_solver"},
    "_events": {"_noise", "_solver"},
    "_baseline": {"_noise", "_solver", "_kernels"},
    "_noise": {"_solver", "_kernels"},
    "_solver": {"_kernels"},
    "_kernels": set(),
}
OUTSIDE = "_cli", "__main__", "io", "plotting"
ON_ARRAYS = "_events", "_baseline", "_noise", "_solver", "_kernels"
FILES = {str(path.relative_to(ROOT)): path for path in sorted(ROOT.rglob("*.py"))}


def layer_of(name):
    return "outside" if name in OUTSIDE else name if name in MAY_IMPORT else ""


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
    layer = layer_of(Path(file).parts[0].removesuffix(".py"))
    for name in imports(FILES[file]):
        assert layer not in ON_ARRAYS or name[0] not in (
            "sklearn",
            "pandas",
            "warnings",
        )
        assert layer != "_series" or name[:2] != ["sklearn", "base"]
        if name[0] == "sklearn_qtf":
            assert layer_of(name[1]) in {layer, *MAY_IMPORT[layer]}


def test_every_layer_has_files():
    folders = {Path(file).parts[0].removesuffix(".py") for file in FILES}
    assert {*MAY_IMPORT, *OUTSIDE} - {"", "outside"} <= folders


@pytest.mark.parametrize("file", [f for f in FILES if not f.startswith("_legacy")])
def test_what_serves_older_pickles_has_one_door(file):
    for name in imports(FILES[file]):
        assert name[1:2] != ["_legacy"] or name[2].startswith("upgrade_")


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

"""Sphinx settings."""

from sklearn_qtf import __version__

project = "sklearn_qtf"
copyright = "2026, the sklearn_qtf developers"
release = __version__
extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "numpydoc",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "examples"]
html_theme = "furo"
default_role = "literal"

# scikit-learn's own methods are left to its manual, to which their docstrings link.
_FROM_SKLEARN = ["get_metadata_routing", "set_output"] + [
    f"set_{method}_request" for method in ("fit", "transform", "predict", "score")
]
autodoc_default_options = {
    "members": True,
    "inherited-members": "BaseEstimator,RegressorMixin",
    "exclude-members": ",".join(_FROM_SKLEARN),
}
autodoc_typehints = "none"
numpydoc_show_class_members = False
sphinx_gallery_conf = {
    "examples_dirs": "examples",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
}

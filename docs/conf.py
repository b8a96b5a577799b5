"""Build the manual with: sphinx-build -W docs docs/_build"""

import skcount

project = "skcount"
author = "The skcount developers"
copyright = author
release = skcount.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
default_role = "code"
autodoc_typehints = "none"
autodoc_default_options = {"members": True}
napoleon_use_ivar = True
napoleon_use_rtype = False
html_theme_options = {"page_width": "1100px", "description": skcount.__doc__}


def skip_plumbing(app, what, name, member, skip, options):
    """Leave out what scikit-learn and sktime add for their own use."""
    plumbing = name in ("get_test_params", "get_pretrained_params")
    return True if plumbing or name.endswith("_request") else None


def setup(app):
    app.connect("autodoc-skip-member", skip_plumbing)

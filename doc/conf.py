"""Build with: sphinx-build -W doc doc/_build"""

import sksurvbias

project, release = "sksurvbias", sksurvbias.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
exclude_patterns = ["_build"]
myst_heading_anchors = 3
autodoc_typehints = "none"
autodoc_default_options = {"members": True, "inherited-members": "BaseEstimator"}
numpydoc_show_class_members = False
default_role = "literal"
html_theme_options = {"page_width": "1150px"}

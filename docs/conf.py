"""Sphinx settings. Build with `sphinx-build -W docs docs/_build`."""

import os

import sm_partialid

project = "sm_partialid"
release = sm_partialid.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.autosummary", "numpydoc", "myst_nb"]
exclude_patterns = ["_build"]
templates_path = ["_templates"]

myst_enable_extensions = ["dollarmath", "colon_fence"]
myst_heading_anchors = 3
nb_execution_mode = "force"
nb_execution_timeout = 600
nb_execution_raise_on_error = True
nb_merge_streams = True
os.environ["TQDM_DISABLE"] = "1"  # progress bars would be frozen into the pages
os.environ.pop("MPLBACKEND", None)  # any backend but the notebook's own would drop the figures

autodoc_typehints = "none"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"{project} {release}"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]

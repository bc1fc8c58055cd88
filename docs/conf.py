"""Sphinx settings, and the API reference, which is written from whatever is public."""

import inspect
import shutil
from pathlib import Path

import napari_l3

project = "napari-l3"
author = copyright = "The napari-l3 developers"
release = napari_l3.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
exclude_patterns = ["_build"]
default_role = "literal"
html_theme = "furo"
html_title = f"{project} {release}"

myst_heading_anchors = 4
autodoc_typehints = "none"  # The docstrings give types in words that are easier to read.
autodoc_preserve_defaults = True
autosummary_generate = False
numpydoc_show_class_members = False

REFERENCE = Path(__file__).with_name("reference")


def heading(text, line):
    return f"{text}\n{line * len(text)}\n\n"


def write_object_page(package, name):
    page = heading(name, "=") + f".. currentmodule:: {package.__name__}\n\n"
    if inspect.isclass(getattr(package, name)):
        page += f".. autoclass:: {name}\n   :members:\n   :inherited-members: BaseException\n"
        # Mosaic and Cube have most of their attributes from a base that is not public.
        for base in getattr(package, name).__bases__:
            if base.__module__.startswith("napari_l3") and base.__name__ not in package.__all__:
                page += f"\n.. autoclass:: {base.__module__}.{base.__name__}\n   :no-index:\n"
    else:
        page += f".. autofunction:: {name}\n"
    (REFERENCE / f"{package.__name__}.{name}.rst").write_text(page, "utf-8")


def write_package_page(package):
    names = [name for name in package.__all__ if callable(getattr(package, name))]
    page = heading(package.__name__.replace("napari_l3", "l3"), "=")
    page += f".. automodule:: {package.__name__}\n\n"
    page += ".. autosummary::\n   :toctree: .\n   :nosignatures:\n\n"
    for name in sorted(names, key=str.lower):
        page += f"   {name}\n"
        write_object_page(package, name)
    (REFERENCE / f"{package.__name__}.rst").write_text(page, "utf-8")


def link_to_included_pages(app, relative_path, parent, content):
    """The README links to files beside it, which the site has as pages of its own."""
    for name in "CHANGELOG.md", "CONTRIBUTING.md":
        content[0] = content[0].replace(f"]({name})", f"](docs/{name.lower()})")


def setup(app):
    app.connect("include-read", link_to_included_pages)


def write_reference():
    shutil.rmtree(REFERENCE, ignore_errors=True)
    REFERENCE.mkdir()
    members = (getattr(napari_l3, name) for name in napari_l3.__all__)
    index = heading("Functions and classes", "=")
    index += "The examples assume ``import numpy as np`` and ``import napari_l3 as l3``.\n"
    index += "Where one leaves out the prefix, ``demosaic`` stands for ``l3.demosaic``.\n\n"
    index += ".. toctree::\n   :maxdepth: 1\n\n"
    for package in [napari_l3, *filter(inspect.ismodule, members)]:
        index += f"   {package.__name__}\n"
        write_package_page(package)
    (REFERENCE / "index.rst").write_text(index, "utf-8")


write_reference()

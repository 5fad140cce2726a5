"""The cells of the extensions' notebooks, run as they are committed."""

import runpy

import cvxpy as cp
import networkx as nx
import numpy as np
import pandas as pd

import mwtlib
from mwtlib.runs.runner import read_notebook
from tests.docs.pages import ROOT


def notebook(number):
    (path,) = (ROOT / "notebooks").glob(f"{number}_*.ipynb")
    return read_notebook(path)


def defined(number, *tags, **given):
    """What the notebook's extension cells define, and its cells with the other tags."""
    names = {"cp": cp, "np": np, "nx": nx, "pd": pd, "mwtlib": mwtlib} | given
    for cell in notebook(number).cells:
        if {"extension", *tags} & set(cell.metadata.get("tags", [])):
            exec(cell.source, names)
    return names


def beside_notebooks(name):
    """What a module in notebooks/ defines."""
    return runpy.run_path(str(ROOT / "notebooks" / f"{name}.py"))

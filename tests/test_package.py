"""The package's layers."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib import import_module
from pathlib import Path

import sksurvbias
from sksurvbias._renamed import ALIASES

LAYERS = [
    "_typing",
    "_threads",
    "_renamed",
    "exceptions",
    "_kernels",
    "_inputs",
    "_weights",
    "_solvers",
    "_checks",
    "_estimators",
]
LAYERS += ["datasets", "metrics", "model_selection", "reporting", "diagnostics", "plotting", "__init__"]


def test_imports_run_one_way():
    package, imported = Path(sksurvbias.__file__).parent, defaultdict(set)
    for path in package.rglob("*.py"):
        parts = path.relative_to(package).with_suffix("").parts
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.level and node.module:
                imported[parts].add((*parts[: len(parts) - node.level], *node.module.split(".")))
                if node.level == len(parts):
                    assert LAYERS.index(node.module.split(".")[0]) < LAYERS.index(parts[0]), f"{path}: {node.module}"
    TopologicalSorter(imported).prepare()  # raises for a cycle


def test_every_alias_leads_somewhere():
    for old, new in ALIASES.items():
        (module, _, name), (target, _, new_name) = old.partition(":"), new.partition(":")
        found = import_module(f"sksurvbias.{target}")
        assert not name or getattr(sys.modules[f"sksurvbias.{module}"], name) is getattr(found, new_name or name)


def test_importing_loads_only_what_a_fit_needs():
    code = "import sys, sksurvbias; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    ours = {f"sksurvbias.{name}" for name in ("plotting", "datasets", "diagnostics", "metrics", "reporting")}
    assert not loaded & {*ours, "matplotlib", "sklearn.ensemble", "sklearn.linear_model", "sklearn.feature_selection"}
    assert all(getattr(sksurvbias, name) and name in dir(sksurvbias) for name in sksurvbias.__all__)
    assert not hasattr(sksurvbias, "nothing")

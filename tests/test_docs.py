"""Every example runs without a warning, and every public name is documented."""

import doctest
import inspect
import re
import runpy
import shutil

import pytest
from helpers import ROOT

import sksurvbias as sb

PAGES = {page.name: page.read_text("utf-8") for page in [ROOT / "README.md", *sorted(ROOT.glob("doc/**/*.md"))]}
MODULES = sb, sb.datasets, sb.diagnostics, sb.exceptions, sb.metrics, sb.model_selection, sb.plotting, sb.reporting
PUBLIC = {name: item for module in MODULES for name in module.__all__ if callable(item := getattr(module, name))}

# What the studies print, for the figures that their text quotes.
QUOTED = {
    "clinic.md": ["corrected 6.3", "uncorrected 4.9", "the truth 6.0"],
    "colon.md": [
        "EntryWarning",
        "0.15   0.08   0.24",
        "0.56   0.50   0.62",
        "0.75   0.73   0.78",
        "0.64         0.49         0.84",
        "0.43   0.14   0.70",
        "crosses 0 at rate_multiple=10.1",
        "66 expected, 27 in the trial",
        "too late: 114",
    ],
    "community.md": ["crosses 0 at rate=0.16"],
    "pipelines.md": ["no columns: Brier score 0.1543", "PrognosisModel: Brier score 0.1534, AUC 0.57"],
    "prediction.md": ["321 test rows"],
    "hepatitis.md": [
        "FAIL",
        "4.33",
        "0.80  0.04   0.70   0.87     0.64",
        "0.88",
        "0.63",
        "2.71",
        "4.36",
        "0.69",
        "0.224",
        "0.074",
        "1.89",
    ],
    "outbreak.md": ["FAIL", "no maximum", "flat ridge", " 2.8 ", "2007-08-27        30"],
    "competing.md": ["0.161", "0.362", "3.36", "2.68"],
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pytest.importorskip("matplotlib.pyplot").close("all")


@pytest.mark.parametrize("script", sorted(ROOT.glob("doc/examples/*.py")), ids=lambda path: path.name)
def test_examples(script, capsys, tmp_path):
    runpy.run_path(str(script))
    printed = capsys.readouterr().out
    assert printed and "nan" not in printed.lower()
    if script.stem == "referral_cohort":
        assert re.findall(r"(\S+) years", printed) == ["4.43", "6.07", "6.01", "11.36", "11.04"]
        assert (tmp_path / "referral_cohort.png").exists()


@pytest.mark.parametrize("page", [name for name, text in PAGES.items() if "```python" in text])
def test_snippets(page, capsys, tmp_path):
    shutil.copy(ROOT / "doc/studies/clinic.csv", tmp_path)
    # Not as __main__, which leaves the cluster to test_resampling.
    exec("\n".join(re.findall(r"```python\n(.*?)```", PAGES[page], re.DOTALL)), {"__name__": "snippets"})
    printed = capsys.readouterr().out
    assert page == "clinic.md" or "nan" not in printed.lower().split()  # a share has no standard deviation
    assert all(figure in printed for figure in QUOTED.get(page, ()))
    assert {path.name for path in tmp_path.glob("*.png")} == set(re.findall(r"\.\./images/(.*?)\)", PAGES[page]))


def test_the_table_of_models_is_what_they_declare():
    tables = runpy.run_path(str(ROOT / "doc/tables.py"))
    assert tables["updated"]() == PAGES["choosing.md"]
    assert tables["api"]() == PAGES["api.md"] and all(f"| `{name}` |" in PAGES["api.md"] for name in PUBLIC)
    estimators = {name for name in PUBLIC if hasattr(PUBLIC[name], "fit")}
    assert {*tables["ESTIMATES"], "BivariateKaplanMeier", "Nowcaster"} == estimators


def test_the_readme_links_to_files_that_exist():
    assert all((ROOT / link).exists() for link in re.findall(r"\]\((.*?)[#)]", PAGES["README.md"]))


@pytest.mark.parametrize("name", PUBLIC)
def test_docstrings(name):
    item = PUBLIC[name]
    for example in doctest.DocTestFinder().find(item, name, globs={}):
        assert not doctest.DocTestRunner().run(example).failed
    methods = inspect.getmembers(item, inspect.isfunction) if inspect.isclass(item) else []
    own = [method for key, method in methods if key[0] != "_" and method.__module__.startswith("sksurvbias")]
    for target in [item, *own]:
        text = inspect.getdoc(target)
        assert text and not re.search(r"^\{\w+\}$", text, re.MULTILINE)
        described = ", ".join(re.findall(r"^\**([\w, ]+) : ", text, re.MULTILINE)).split(", ")
        if not (inspect.isclass(target) and issubclass(target, Warning)):
            assert set(inspect.signature(target).parameters) <= {"self", *described}, target

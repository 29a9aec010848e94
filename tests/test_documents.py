"""The examples in the README, the docs and the notebooks run as written."""

import os
import re
import subprocess
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import numpy as np
import pandas as pd
import pytest
from nbclient import NotebookClient

import berkson as bk
from tests.designs import study
from tests.doubts import expects

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def examples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL)


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
@expects(
    "an open interval", "doubtful fits", "few realizations", "short chains", "the prior's cut-off"
)
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    names = {}
    for code in examples(page):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")
    assert "bk" in names


@pytest.mark.slow
@pytest.mark.parametrize("name", ["command-line.md", "estimators.md"])
def test_shell_examples_run(name, tmp_path):
    bk.synthetic_cohort(600, strata=6, seed=1).to_csv(tmp_path / "cohort.csv", index=False)
    table, rng = study(200), np.random.default_rng(1)
    doses = table[["dose"]].to_numpy() * rng.lognormal(0, 0.05, (200, 1000))
    table = table.join(pd.DataFrame(doses, columns=[f"V{k + 1}" for k in range(1000)]))
    files = {
        "table": table.assign(deaths=table["count"], age_group=table["centre"], pyr=table["years"]),
        "heart": table.assign(
            disease=table["ill"], smoker=table["female"], sbp1=table["V1"], sbp2=table["V2"]
        ),
        "sets": table.assign(no2=40 * table["dose"], town=table.index % 10),
    }
    for stem, content in files.items():
        content.to_csv(tmp_path / f"{stem}.csv", index=False)
    page = (ROOT / "docs" / name).read_text("utf-8")
    script = "".join(re.findall(r"^```sh\n(.*?)^```", page, re.MULTILINE | re.DOTALL))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    output = subprocess.run(
        ["bash", "-ec", script],
        cwd=tmp_path,
        env={**os.environ, "PATH": path},
        capture_output=True,
        text=True,
    )
    assert output.returncode == 0, output.stderr
    assert output.stdout.count("estimate") >= script.count("berkson ")


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_notebooks_are_stored_with_clean_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    outputs = [output for cell in cells for output in cell.outputs]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    text = str(
        [(output.get("text"), output.get("data", {}).get("text/plain")) for output in outputs]
    )
    assert not re.search(r"site-packages|ipykernel_\d|Traceback", text)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.name)
def test_notebooks_run_at_reduced_size(path, tmp_path):
    notebook = nbformat.read(path, 4)
    # A costly cell's metadata gives replacements that shrink it.
    for cell in notebook.cells:
        for full, reduced in cell.metadata.get("reduced", {}).items():
            assert full in cell.source
            cell.source = cell.source.replace(full, reduced)
    NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
    assert any(cell.get("outputs") for cell in notebook.cells)

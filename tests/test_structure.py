"""Each of `make lint`'s checks of structure passes a sound package, and fails a planted fault."""

import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
CHECK_STRUCTURE = [sys.executable, ROOT / "scripts" / "check_structure.py", "berkson"]
LINT_IMPORTS = [Path(sys.executable).parent / "lint-imports", "--no-cache"]


@pytest.fixture
def check(tmp_path):
    """Return a function that adds files to an empty package with the real Model, and checks it."""
    settings = tomllib.loads(Path(shutil.copy(ROOT / "pyproject.toml", tmp_path)).read_text())
    package = tmp_path / "berkson"
    for layer in ["", *settings["tool"]["importlinter"]["contracts"][0]["layers"]]:
        (package / layer).mkdir()
        (package / layer / "__init__.py").touch()
    shutil.copy(ROOT / "berkson" / "models" / "model.py", package / "models")

    def run(command, files):
        for name, text in files.items():
            with (package / name).open("a") as file:
                file.write(text)
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )

    return run


@pytest.mark.parametrize("command", [CHECK_STRUCTURE, LINT_IMPORTS], ids=["structure", "layers"])
def test_what_is_allowed_passes(check, command):
    files = {
        "models/variants.py": "def f(model):\n    return model._bound",
        "fit/availability.py": "from berkson.models.li import is_li_model",
        "fit/a.py": "import berkson.models.model\ndef f(self):\n    return self._bound",
    }
    result = check(command, files)
    assert result.returncode == 0, result.stdout + result.stderr


def test_an_import_from_a_higher_layer_fails(check):
    result = check(LINT_IMPORTS, {"engine/a.py": "def f():\n    import berkson.fit"})
    assert result.returncode == 1
    assert "berkson.engine.a -> berkson.fit" in result.stdout


@pytest.mark.parametrize("guard", ["", "def f(): ", "if TYPE_CHECKING: "])
def test_a_circle_fails(check, guard):
    files = {
        "fit/a.py": "import berkson.fit.b",
        "fit/b.py": "from berkson.fit import c",
        "fit/c.py": f"{guard}from berkson.fit.a import x",
    }
    result = check(CHECK_STRUCTURE, files)
    assert result.returncode == 1
    assert "berkson.fit.c -> berkson.fit.a" in result.stdout


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("model._bound", "reads Model._bound"),
        ("getattr(fit.model, '_stated_priors')", "reads Model._stated_priors"),
        ("from berkson.models.li import is_li_model as fast", "uses is_li_model"),
        ("li.is_li_model(problem)", "uses is_li_model"),
        ("from berkson.models.specification import has_short_layout", "uses has_short_layout"),
    ],
)
def test_a_forbidden_name_fails(check, text, complaint):
    result = check(CHECK_STRUCTURE, {"plots/a.py": text})
    assert result.returncode == 1
    assert f"plots/a.py:1 {complaint}" in result.stdout

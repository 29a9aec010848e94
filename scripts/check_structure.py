"""Check the rules of the package's structure that import-linter's layers do not cover."""

import ast
import sys
from collections.abc import Iterator
from fnmatch import fnmatch
from graphlib import CycleError, TopologicalSorter
from pathlib import Path

import grimp

# The files that may ask whether a model is that of Li et al. Each is defined in its first.
ALLOWED = {
    "is_li_model": (
        "models/li.py",
        "models/format1.py",
        "engine/accelerators/*",  # the table of accelerators
        "fit/mcmc/samplers.py",  # the table of samplers
        "fit/availability.py",  # MCEM's guard
    ),
    "has_short_layout": (
        "models/format1.py",
        "models/graph/assembler.py",  # the table of graph forms
        # These write or read format 1, of saved fits or of checkpoints.
        "models/specification.py",
        "fit/storage/*",
        "fit/mcmc/trace.py",
        "fit/inference/wald.py",
        "studies/analyses.py",
        "studies/compare.py",
        "studies/sensitivity.py",
    ),
}


def circles(package: Path) -> Iterator[str]:
    """Yield circles of imports between files, counting those in functions and for typing."""
    sys.path.insert(0, str(package.parent))
    try:
        graph = grimp.build_graph(package.name, cache_dir=None)
    finally:
        sys.path.pop(0)
    importers = {name: graph.find_modules_that_directly_import(name) for name in graph.modules}
    while True:
        try:
            TopologicalSorter(importers).prepare()
            return
        except CycleError as error:
            circle = error.args[1]
        yield "Files import each other in a circle: " + " -> ".join(circle)
        importers[circle[1]].remove(circle[0])


def private_reads(package: Path) -> Iterator[str]:
    """Yield each use of a Model's private attributes outside `models`."""
    private = _private_names(package / "models" / "model.py")
    for file, node in _nodes(package):
        match node:
            case ast.Attribute(value=ast.Name("self")):
                pass
            case ast.Attribute(attr=name) | ast.Constant(value=str(name)):
                if name in private and not file.startswith("models/"):
                    yield f"{file}:{node.lineno} reads Model.{name}. Use problem_of(model)."


def special_cases(package: Path) -> Iterator[str]:
    """Yield each test for the model of Li et al. outside the files that may make one."""
    for file, node in _nodes(package):
        match node:
            case ast.alias(name=name) | ast.Attribute(attr=name) if name in ALLOWED:
                if not any(fnmatch(file, pattern) for pattern in ALLOWED[name]):
                    yield (
                        f"{file}:{node.lineno} uses {name}. Ask the family, response or exposure."
                    )


def _private_names(source: Path) -> set[str]:
    """Return the private attributes and methods of the class Model."""
    module = ast.parse(source.read_text("utf-8"))
    model = next(n for n in module.body if isinstance(n, ast.ClassDef) and n.name == "Model")
    names = {node.name for node in model.body if isinstance(node, ast.FunctionDef)}
    for node in ast.walk(model):
        if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store):
            names.add(node.attr)
    return {name for name in names if name.startswith("_") and not name.endswith("_")}


def _nodes(package: Path) -> Iterator[tuple[str, ast.AST]]:
    for path in sorted(package.rglob("*.py")):
        file = path.relative_to(package).as_posix()
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            yield file, node


def main(package: Path) -> int:
    """Print every violation, and return the exit status."""
    found = [text for check in (circles, private_reads, special_cases) for text in check(package)]
    print("\n".join(found) or "The package's structure is in order.")
    return 1 if found else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]).resolve()))

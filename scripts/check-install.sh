#!/usr/bin/env bash
# Install the committed project as a user would, from a wheel and from a git URL, into an
# environment outside the checkout, and run the demo after each.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
python=$(cd "$(dirname "$1")" && pwd)/$(basename "$1")
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

"$python" -m build --outdir dist "$checkout" >build.log 2>&1 || { cat build.log; exit 1; }
"$python" -m venv clean
for source in dist/*.whl "git+file://$checkout"; do
    clean/bin/pip install --quiet --no-compile "$source"
    clean/bin/berkson demo | tee demo.txt
    grep -q SYNTHETIC demo.txt
    grep -q '^theta ' demo.txt
    clean/bin/pip uninstall --quiet --yes berkson
    # Numba's cache is not pip's to remove, and the next install must not inherit it.
    rm -rf clean/lib/python*/site-packages/berkson
done

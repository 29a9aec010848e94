#!/bin/sh
# Print the path of a Python that PyMC 6 runs on, or say how to get one.
suitable() {
    "$1" -c 'import ensurepip, sys, venv; sys.exit(sys.version_info < (3, 12))' >/dev/null 2>&1
}

if [ -n "${PYTHON:-}" ]; then
    suitable "$PYTHON" && echo "$PYTHON" && exit 0
    echo "PYTHON=$PYTHON is not Python 3.12 or later with the venv module." >&2
    exit 1
fi

pyenv_root=${PYENV_ROOT:-$(pyenv root 2>/dev/null || echo "$HOME/.pyenv")}
for candidate in python3.12 python3.13 python3 python3.14 \
    "$pyenv_root"/versions/3.1[2-9]*/bin/python "$(uv python find '>=3.12' 2>/dev/null)"; do
    suitable "$candidate" && echo "$candidate" && exit 0
done

cat >&2 <<'MESSAGE'
berkson needs Python 3.12 or later with the venv module, and none was found. Install one with
    pyenv install 3.12    or    uv python install 3.12    or    conda create -n berkson python=3.12
or from python.org, then run make again. To name one yourself: make PYTHON=/path/to/python
MESSAGE
exit 1

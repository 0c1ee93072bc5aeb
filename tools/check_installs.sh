#!/usr/bin/env bash
# Installs HEAD from a wheel, an sdist and a git URL, each in a new environment outside the checkout,
# and runs the quickstart there.
set -euo pipefail
root=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export PIP_DISABLE_PIP_VERSION_CHECK=1
cd "$scratch"

git clone -q "$root" source
python3 -m venv builder
builder/bin/pip install -q build
builder/bin/python -m build --outdir dist source >build.log 2>&1 || { cat build.log; exit 1; }
cp source/examples/quickstart.py .

for origin in "file://$(echo "$PWD"/dist/*.whl)" "file://$(echo "$PWD"/dist/*.tar.gz)" "git+file://localhost$PWD/source"; do
    python3 -m venv --clear user
    user/bin/pip install -q --no-compile "sm-partialid[examples] @ $origin"
    ls user/lib/python*/site-packages/sm_partialid/py.typed >/dev/null
    user/bin/python -I quickstart.py >quickstart.log
    echo "ok: $origin"
done

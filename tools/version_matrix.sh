#!/usr/bin/env bash
# Runs the tests of HEAD on the oldest and the newest versions that the package supports.
# Usage: tools/version_matrix.sh [oldest] [newest]. Needs uv, and Python 3.10 and 3.13 where uv can find them.
set -euo pipefail
root=$(git -C "$(dirname "$0")" rev-parse --show-toplevel)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

# Each declared lower bound, as an exact version.
floors=$(sed -n '/^dependencies = \[/,/^\]/s/.*"\(.*\)>=\(.*\)",/\1==\2/p' "$root/pyproject.toml")

run() {
    local name=$1 python=$2 engine=$3
    shift 3
    git clone -q "$root" "$scratch/$name" && cd "$scratch/$name" &&
        uv venv -q --python "$python" .venv &&
        uv pip install -q --python .venv -e ".[test]" "$@" &&
        echo "== $name: $(.venv/bin/python -V), $engine" &&
        uv pip freeze -q --python .venv | grep -E '^(statsmodels|pandas|numpy|scipy)==' &&
        SM_FORMULA_ENGINE=$engine .venv/bin/python -m pytest -q --tb=short
}

status=0
for name in ${*:-oldest newest}; do
    case $name in
        oldest) run oldest 3.10 patsy $floors || status=1 ;;
        newest) run newest 3.13 formulaic "statsmodels>=0.15" "pandas>=3" || status=1 ;;
        *) echo "Unknown environment: $name" >&2 && exit 2 ;;
    esac
done
exit $status

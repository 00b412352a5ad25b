# Sourced by the other scripts. `prepare EXTRAS` makes .venv on first use, and installs the
# project into it again whenever pyproject.toml has changed.
root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin

prepare() {
    local extras=$1 stamp=$root/.venv/installed-${1:-base}.toml python
    cmp -s "$root/pyproject.toml" "$stamp" && return
    if [ ! -x "$bin/pip" ]; then
        for python in "${PYTHON:-python3}" python3.13 python3.12 python3.11 ""; do
            if [ -z "$python" ]; then
                echo "spikegpd needs Python 3.11 or later. Install it, or name it in PYTHON." >&2
                exit 1
            fi
            "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null && break
        done
        "$python" -m venv "$root/.venv"
    fi
    echo "Installing spikegpd into .venv; this happens once." >&2
    "$bin/python" -m pip install --quiet --disable-pip-version-check \
        --editable "$root${extras:+[$extras]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}

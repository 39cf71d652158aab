#!/usr/bin/env bash
# Make .venv, with calcyte and its development tools in it, and see to the system packages that they need.
# With --paraview, only install ParaView, if that can be done. The tests that need it skip without it.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."

fail() {
    printf '%s\n' "$@" >&2
    exit 1
}

usable() {
    # Run it, since a pyenv shim can be on PATH and still fail. The DOLFINx wheel needs CPython with a GIL.
    "$1" -c '
import sys, sysconfig
sys.exit(sys.version_info < (3, 12) or sys.implementation.name != "cpython"
         or bool(sysconfig.get_config_var("Py_GIL_DISABLED")))' </dev/null >/dev/null 2>&1
}

candidates() {
    local pyenv uv conda name root
    pyenv=$(pyenv root 2>/dev/null) || pyenv=${PYENV_ROOT:-~/.pyenv}
    uv=$(uv python dir 2>/dev/null) || uv=~/.local/share/uv/python
    conda=$(conda info --base 2>/dev/null) || conda=~/miniforge3
    # Oldest first: constraints.txt comes from 3.12, and the newest Python is the last to get wheels.
    for name in python3.{12..19} python3 python; do
        type -aP "$name" || true
        printf '%s\n' "$pyenv"/versions/*/bin/"$name" "$uv"/*/bin/"$name"
        for root in "$conda" ~/miniconda3 ~/anaconda3 ~/.conda /opt/conda; do
            printf '%s\n' "$root/bin/$name" "$root"/envs/*/bin/"$name"
        done
    done
}

find_python() {
    local candidate
    while IFS= read -r candidate; do
        if usable "$candidate"; then
            echo "$candidate"
            return
        fi
    done < <(candidates)
    fail "calcyte needs Python 3.12 or newer, and there is none on PATH or under pyenv, uv or conda." \
        "Install one (say, 'uv python install 3.12'), or name it: make setup PYTHON=/path/to/python"
}

try_apt() {
    local as_root=(env)
    ((EUID == 0)) || as_root=(sudo -n env)
    command -v apt-get >/dev/null && "${as_root[@]}" true 2>/dev/null || return 0
    echo "Installing system packages: $*"
    # One unreachable source fails the update, though the others may have all that we need.
    "${as_root[@]}" apt-get update -qq || true
    # ParaView's packages conflict with those of the system's VTK, which are not ours to remove.
    "${as_root[@]}" DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends --no-remove "$@" || true
}

install_system_packages() {
    local missing
    missing=$("$1" scripts/missing_packages.py)
    [[ -n $missing ]] || return 0
    # shellcheck disable=SC2086  # one word a package
    try_apt $missing
    missing=$("$1" scripts/missing_packages.py)
    [[ -z $missing ]] || fail "System packages are missing. On Debian or Ubuntu, run" \
        "    sudo apt-get install $missing" "and try again. For other systems, see docs/install.md."
}

identity() {
    "$1" -c 'import sys; print(sys.base_prefix, sys.version)'
}

if [[ ${1:-} == --paraview ]]; then
    command -v pvpython >/dev/null || try_apt python3-paraview
    exit
fi

[[ $(uname -sm) == "Linux x86_64" ]] ||
    fail "This is $(uname -sm), and the DOLFINx wheel exists only for Linux on x86-64." \
        "Take DOLFINx from conda or Spack instead: see docs/install.md."
glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null) || glibc="no glibc"
[[ $glibc == glibc* ]] && printf '%s\n' "glibc 2.34" "$glibc" | sort -CV ||
    fail "The DOLFINx wheel needs glibc 2.34 or newer, and this system has $glibc." \
        "Take DOLFINx from conda or Spack instead: see docs/install.md."

if [[ -n ${PYTHON:-} ]]; then
    usable "$PYTHON" || fail "PYTHON=$PYTHON does not run, or is not CPython 3.12 or newer."
fi
if [[ -e .venv/bin/python || -L .venv/bin/python ]]; then
    python=.venv/bin/python
    usable "$python" || fail "The Python in .venv is gone or older than 3.12. Remove .venv and try again."
    [[ -z ${PYTHON:-} || $(identity "$PYTHON") == "$(identity "$python")" ]] ||
        fail ".venv was made with another Python than $PYTHON. Remove .venv and try again."
else
    python=${PYTHON:-$(find_python)}
fi

install_system_packages "$python"

# The folder is part of the stamp because an editable install points at it, and the launcher because it is copied.
stamp=$({ pwd -P && cat pyproject.toml constraints.txt src/calcyte/cli/launcher.py; } | cksum)
[[ $(cat .venv/.installed 2>/dev/null) != "$stamp" ]] || exit 0

if ! .venv/bin/python -m pip --version >/dev/null 2>&1; then
    if [[ $python == .venv/bin/python ]]; then
        "$python" -m ensurepip
    else
        echo "Making .venv with $python"
        "$python" -m venv .venv
    fi
fi
echo "Installing calcyte and its dependencies into .venv (a few minutes the first time)"
.venv/bin/python -m pip install --quiet --disable-pip-version-check --constraint constraints.txt --editable '.[dev]'
.venv/bin/python -m compileall -q src # as pip does for an ordinary install
.venv/bin/python -c 'import calcyte, dolfinx, gmsh'
echo "$stamp" >.venv/.installed

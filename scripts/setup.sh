#!/usr/bin/env bash
# Builds .venv with DOLFINx, MPI and the test tools. Set PYTHON to choose the interpreter.
set -euo pipefail
cd "$(dirname "$0")/.."

apt_packages=$(xargs < scripts/system-packages.txt)
dnf_packages="gcc make fontconfig libgomp mesa-libGL mesa-libGLU libXcursor libXft libXinerama libXrender"

fail() {
    printf '%s\n' "$@" >&2
    exit 2
}

missing_from_system() {
    fail "$1 Install it with one of:" \
        "  sudo apt-get install $apt_packages" \
        "  sudo dnf install $dnf_packages"
}

candidates() {
    if [ -n "${PYTHON:-}" ]; then
        echo "$PYTHON"
        return
    fi
    printf '%s\n' python3 python3.12 python3.13 python3.14
    printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.*/bin/python3
    printf '%s\n' "${UV_PYTHON_INSTALL_DIR:-${XDG_DATA_HOME:-$HOME/.local/share}/uv/python}"/*/bin/python3
}

find_python() {
    while read -r candidate; do
        # The base interpreter, because .venv may be first on the path and is about to be rebuilt.
        "$candidate" -c 'import sys
sys.version_info >= (3, 12) or sys.exit(1)
print(sys._base_executable)' 2>/dev/null && return
    done < <(candidates)
}

conda_instead="Use conda-forge instead: conda env create -f environment.yml && conda activate bluest"

[ "$(uname -sm)" = "Linux x86_64" ] ||
    fail "The DOLFINx wheel is for Linux on x86-64, and this is $(uname -sm)." "$conda_instead"

glibc=$(getconf GNU_LIBC_VERSION 2>/dev/null || echo "glibc 0")
printf '%s\n' "glibc 2.34" "$glibc" | sort -C -V ||
    fail "The DOLFINx wheel needs glibc 2.34 or later, and this system has ${glibc/glibc 0/none}." \
        "$conda_instead"

command -v "${CC:-gcc}" >/dev/null || missing_from_system "DOLFINx needs a C compiler."

python=$(find_python) ||
    fail "DOLFINx needs Python 3.12 or later, and none was found. Install it with one of:" \
        "  uv python install 3.12" "  pyenv install 3.12" \
        "  sudo apt-get install python3.12-venv python3.12-dev"
version=$("$python" -c 'import sys; print("%d.%d" % sys.version_info[:2])')

"$python" -c 'import ensurepip, os, sysconfig
os.stat(os.path.join(sysconfig.get_path("include"), "Python.h"))' 2>/dev/null ||
    fail "$python lacks venv or its C headers. Install them with one of:" \
        "  sudo apt-get install python$version-venv python$version-dev" \
        "  sudo dnf install python$version-devel"

for library in libGLU.so.1 libGL.so.1 libXcursor.so.1 libXft.so.2 libXinerama.so.1 \
    libXrender.so.1 libfontconfig.so.1 libgomp.so.1; do
    "$python" -c "import ctypes; ctypes.CDLL('$library')" 2>/dev/null ||
        missing_from_system "Gmsh needs the system library $library."
done

"$python" -m venv .venv
.venv/bin/python -m pip install --quiet --editable '.[fenics,test,docs]'
.venv/bin/python -c 'from mpi4py import MPI; import dolfinx, gmsh'
echo "Ready. To use it in this shell: source .venv/bin/activate"

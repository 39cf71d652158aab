"""Print the Debian names of the system packages that calcyte needs and this machine lacks.

It looks for the files themselves and asks no package manager, so it is right on any distribution.
"""

import ctypes
import importlib.util
import os
import shutil
import sys
import sysconfig
from pathlib import Path

# What the Gmsh wheel links to, even when it opens no window.
GMSH = {
    "libGL.so.1": "libgl1",
    "libGLU.so.1": "libglu1-mesa",
    "libX11.so.6": "libx11-6",
    "libXcursor.so.1": "libxcursor1",
    "libXext.so.6": "libxext6",
    "libXfixes.so.3": "libxfixes3",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libXrender.so.1": "libxrender1",
    "libfontconfig.so.1": "libfontconfig1",
    "libgomp.so.1": "libgomp1",
}


def loads(library):
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing():
    yield from (package for library, package in GMSH.items() if not loads(library))

    # With no screen VTK tries EGL, then OSMesa. libEGL alone is only a dispatcher, and needs a driver.
    egl = loads("libEGL.so.1") and (loads("libEGL_mesa.so.0") or loads("libEGL_nvidia.so.0"))
    if not (egl or loads("libOSMesa.so.8") or loads("libOSMesa.so.6")):
        yield "libosmesa6"

    # FFCx compiles each form into an extension module.
    compiler = os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc"
    if not (shutil.which(compiler.split()[0]) or shutil.which("cc")):
        yield from ("gcc", "libc6-dev")
    python = f"python{sys.version_info.major}.{sys.version_info.minor}"
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        yield f"{python}-dev"
    if not importlib.util.find_spec("ensurepip"):
        yield f"{python}-venv"


if __name__ == "__main__":
    print(*missing())

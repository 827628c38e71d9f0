"""Packages and system libraries that may be missing. Run as a module, it reports the libraries."""

import ctypes
import importlib
import sys
from pathlib import Path
from typing import Any

from fnpde.support.signals import handlers_kept

DEBIAN_PACKAGES = {
    "libGL.so.1": "libgl1",
    "libGLU.so.1": "libglu1-mesa",
    "libXcursor.so.1": "libxcursor1",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libgomp.so.1": "libgomp1",
    "libEGL.so.1": "libegl1 libgl1-mesa-dri",
}
_IS_CONDA = Path(sys.prefix, "conda-meta").is_dir()
FENICSX = ("dolfinx", "basix", "ufl", "petsc4py", "mpi4py")
_CONDA_NAMES = {"gmsh": "python-gmsh"} | dict.fromkeys(FENICSX, "fenics-dolfinx")


def optional_module(name: str, user: str) -> Any:
    """Import a package that only some features need, or say how to install it."""
    try:
        with handlers_kept():
            return importlib.import_module(name)
    except (ImportError, OSError) as failure:
        advice = f"Install it with: pip install {name}"
        if _IS_CONDA and name != "mmgpy":
            advice = f"Install it with: conda install -c conda-forge {_CONDA_NAMES.get(name, name)}"
        elif name in FENICSX:
            advice = 'Install it with: pip install ".[binary]" in a clone of fnpde'
        if not isinstance(failure, ModuleNotFoundError):
            advice = missing_libraries_advice() or advice
        raise ImportError(
            f"{user} needs {name}, which does not load ({failure}). {advice}"
        ) from None


def missing_libraries_advice() -> str | None:
    """Name the libraries that Gmsh and PyVista would fail to load, and how to get them."""
    if sys.platform != "linux":
        return None
    # conda's packages bring their own libraries, but no driver to draw with.
    needed = ["libEGL.so.1"] if _IS_CONDA else DEBIAN_PACKAGES
    missing = [name for name in needed if not _loads(name)]
    if not missing:
        return None
    packages = " ".join(DEBIAN_PACKAGES[name] for name in missing)
    return (
        f"missing system libraries: {', '.join(missing)}. "
        f"On Debian or Ubuntu: sudo apt-get install {packages}"
    )


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


if __name__ == "__main__":
    sys.exit(missing_libraries_advice())

"""Print the Debian packages that scripts/setup must install, by foamadapt's own search."""

import ctypes
import os
import shutil
import sys

from foamadapt.errors import InputError
from foamadapt.foam.compiler import find_compiler
from foamadapt.foam.install import find_openfoam

# Gmsh's wheel links these, though it opens no window here.
GMSH_LIBRARIES = {
    "libGL.so.1": "libgl1",
    "libGLU.so.1": "libglu1-mesa",
    "libXcursor.so.1": "libxcursor1",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libgomp.so.1": "libgomp1",
}


def can_load(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_packages(testing: bool) -> list[str]:
    """Return what is missing. A bad choice of the user's own is an error, not a gap to fill."""
    packages = [name for library, name in GMSH_LIBRARIES.items() if not can_load(library)]
    try:
        find_compiler()
    except InputError:
        if os.environ.get("CXX"):
            raise
        packages.append("g++")
    try:
        openfoam = find_openfoam()
    except InputError:
        if os.environ.get("WM_PROJECT_DIR") not in (None, "", "/usr/share/openfoam"):
            raise
        openfoam = None
        packages.append("openfoam")
    if openfoam and openfoam.wmake and not shutil.which("make"):
        packages.append("make")
    if testing and not (openfoam and openfoam.examples):
        packages.append("openfoam-examples")
    return packages


if __name__ == "__main__":
    try:
        print(*missing_packages(testing=sys.argv[1:] == ["true"]))
    except InputError as error:
        print(f"setup: {error}", file=sys.stderr)
        sys.exit(error.exit_code)

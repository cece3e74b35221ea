"""Print the Debian packages that scripts/setup must install, by foamadapt's own search."""

import os
import shutil
import sys

from foamadapt.errors import InputError
from foamadapt.foam.compiler import find_compiler
from foamadapt.foam.install import find_openfoam


def missing_packages(testing: bool) -> list[str]:
    """Return what is missing. A bad choice of the user's own is an error, not a gap to fill."""
    packages = []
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

"""Meshes the case in the current folder by its recipe. It is run as blockMesh is."""

import sys
from pathlib import Path

from foamadapt.errors import InputError
from foamadapt.foam import polymesh
from foamadapt.mesh.airfoils import elements, mesher, recipe

if __name__ == "__main__":
    name = elements.FILE
    try:
        found = elements.load(Path(name))
        name = recipe.FILE
        polymesh.write(mesher.make(found, recipe.load(Path(name))), Path("constant/polyMesh"))
    except InputError as error:
        sys.exit(f"--> FOAM FATAL ERROR:\n{name}: {error}\n\nFOAM exiting")

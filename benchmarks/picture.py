"""Draw the README's picture from a run of the cylinder tutorial.

python -m benchmarks.picture RUN docs/cylinder.png
"""

import sys
from pathlib import Path

from PIL import Image

import foamadapt
from foamadapt.analysis import cycle
from foamadapt.reporting import figures, maps
from foamadapt.runs.folder import RunFolder

WINDOW = (0, 1.3, 0, 0.41)


def main(run: Path, target: Path) -> None:
    folder = RunFolder(run)
    cycles = cycle.load_all(folder)
    arrays = cycle.load_arrays(folder.cycle_folder(len(cycles) - 1))
    images = [
        maps.mesh(arrays, [maps.View(0, WINDOW)], cycles[-1].max_level).image(),
        figures.convergence(cycles, 0, foamadapt.load(run).goals[0].tolerance).image(),
    ]
    whole = Image.new("RGB", (images[0].width, images[0].height + images[1].height))
    whole.paste(images[0])
    whole.paste(images[1], (0, images[0].height))
    whole.quantize(128).save(target, optimize=True)


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))

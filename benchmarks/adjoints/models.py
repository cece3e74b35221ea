"""Makes the shipped models of `--adjoint superres` and `--adjoint network` again.

python -m benchmarks.adjoints.models OUT [--only PATTERN]
"""

import argparse
import re
import time
from contextlib import chdir
from pathlib import Path

import foamadapt
from benchmarks.adjoints.cases import (
    GAUSSIAN,
    airfoil,
    cavity,
    duct,
    known,
    made,
    obstacle,
    section,
    tutorial,
)

# Sections, Mach number and angle. A mirror gives the negative angles.
FLOWS = [
    *(("0012", mach, angle) for mach, angle in ((0.8, 1.25), (0.8, 0), (0.85, 1), (0.84, 2.3))),
    *(("0012", mach, angle) for mach, angle in ((0.78, 2.3), (0.74, 0.8), (0.72, 3), (0.7, 1.8))),
    *(("0012", mach, angle) for mach, angle in ((0.83, 0.4), (0.77, 0.3), (0.6, 3.5), (0.5, 1))),
    *(("2412", 0.75, 1), ("2412", 0.7, 2.5), ("2410", 0.79, -0.5), ("0009", 0.82, 2)),
    *(("0015", 0.75, 1.5), ("1610", 0.76, 2), ("2612", 0.72, 1.5), ("3512", 0.66, 2)),
    *(("0012 0012@1.3,0.4", 0.78, 1), ("0012 0012@1.8,-0.7", 0.81, 1.6)),
    *(("2410 0010@0.9,0.9", 0.74, 0.5), ("0012 2412@2.2,0.3", 0.8, -0.8)),
    *(("0012 0012@1.2,0.8 0012@1.9,-0.5", 0.79, 0.7), ("0012 0010@1.7,0.5 0012@1.3,-0.8", 0.82, 2)),
    *(
        ("0012 0012@1.4,0.45 0012@1.6,-0.4", 0.76, 1.5),
        ("0011 0014@1.7,0.8 0014@1.6,-0.7", 0.8, 0.3),
    ),
]

SECTIONS = [
    *(("4412", 300, 2), ("0021", 150, 8), ("diamond", 400, -5), ("2408", 800, -3)),
    *(("6415", 200, 6, True), ("0009", 600, 0)),
]
DROP, FORCES = "pressure-drop:inlet:outlet", ["force:airfoil:1,0,0", "force:airfoil:0,1,0"]


def probes(i: int, x: float) -> list[str]:
    return [
        f"probe:U{'xy'[i % 2]}:{x + 0.037 * i:.3f},0.53,0",
        f"probe:p:{0.2 + 0.021 * i:.3f},0.41,0",
    ]


CASES = {
    "superres/incompressible": {
        "cavity-250": (cavity(250, 24), [*GAUSSIAN, "probe:Ux:0.31,0.72,0"]),
        "cavity-900": (cavity(900, 32), [*GAUSSIAN, "probe:p:0.63,0.81,0"]),
        "cylinder": (tutorial("cylinder"), ["drag", "lift"]),
        "step": (tutorial("step"), [DROP, "force:walls:1,0,0"]),
        "lid-tri": (known("cavity-tri")[0], [GAUSSIAN[0], "mean:p:lid", "probe:Uy:0.3,0.6,0"]),
        **{
            f"section-{i}": (section(*flow), [*FORCES, f"probe:{'Ux' if i % 2 else 'p'}:1.3,0.1,0"])
            for i, flow in enumerate(SECTIONS)
        },
        **{
            f"obstacle-{i}": (obstacle(i), [DROP, f"force:inner:1,{i % 3 - 1},0", *probes(i, 1.1)])
            for i in range(4)
        },
        **{
            f"duct-{i}": (duct(i, i > 2), [DROP, "force:walls:0,1,0", *probes(i, 0.6)])
            for i in range(5)
        },
        "couette": (known("couette-hex")[0], ["moment:inner:0,0,1", "force:inner:1,0,0"]),
        "kovasznay": (known("kovasznay-hex")[0], ["mean:Ux", "mean:p"]),
        "plate": (tutorial("flat-plate"), ["force:plate:1,0,0"]),
    },
    "superres/scalar": {name: known(name) for name in ("plume-hex", "plume-tri", "graetz-wedge")},
    "superres/compressible": {
        "transonic": (tutorial("transonic"), ["drag", "lift"]),
        "subsonic": (airfoil("2412", mach=0.6, angle=2, triangles=True), ["drag", "lift"]),
        "laminar": (airfoil("0012", mach=0.5, angle=1, reynolds=5000), ["drag"]),
        "diamond": (tutorial("diamond"), ["drag", "lift"]),
        **{name: known(name) for name in ("gas-ramp-tri", "gas-nozzle-hex")},
    },
    "dual/drag": {
        f"naca{digits.replace(' ', '+')}-{mach}-{angle}": (
            airfoil(*digits.split(), mach=mach, angle=angle),
            (),
        )
        for digits, mach, angle in FLOWS
    },
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out", type=Path)
    parser.add_argument("--only", default="")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with chdir(options.out):
        for name, chosen in CASES.items():
            if re.search(options.only, name) and not Path(name).exists():
                began, (task, kind) = time.perf_counter(), name.split("/")
                folders = [made(Path(kind, case), *how) for case, how in chosen.items()]
                card = foamadapt.train(task, folders, out=name).card
                print(name, f"{time.perf_counter() - began:.0f} s", card["scores"], flush=True)


if __name__ == "__main__":
    main()

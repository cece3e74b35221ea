"""What each program that a script may name does to a case."""

import mmap
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from pathlib import Path

from foamadapt.foam.allrun.syntax import Site
from foamadapt.foam.install import find_openfoam


class Kind(Enum):
    IGNORED = auto()  # it shows, exports or waits
    QUERY = auto()  # it only reads
    FILES = auto()
    DECOMPOSES = auto()  # or reconstructs
    MAKES_MESH = auto()
    CHANGES_MESH = auto()  # or its surfaces; and any utility that is not known to be harmless
    SETS_UP = auto()  # fields or dictionaries, so it may be run again
    SOLVER = auto()
    FOREIGN = auto()


OF_MESH = (Kind.MAKES_MESH, Kind.CHANGES_MESH)
HARMLESS = (Kind.IGNORED, Kind.QUERY, Kind.DECOMPOSES)
WRITES = (">", ">>")
"""A redirection is a command of this name, with the file as its argument."""

PURE = re.compile(r"basename|dirname|seq|expr|bc|tr|printf|nproc|date|hostname|whoami|uname")
FILTERS = re.compile(r"z?cat|[ef]?grep|head|tail|wc|cut|sort|ls|diff|cmp|paste|sed|[gm]?awk|find")
MOVERS = re.compile(r"cp|mv|ln|rm|rmdir|mkdir|touch|g(?:un)?zip|b(?:un)?zip2|(?:un)?xz|tar|unzip")
CLEANERS = re.compile(r"clean[A-Z]\w+|foamClean(?:Tutorials|Case|PolyMesh)|pyFoamClearCase\.py")
SLOW = re.compile(r"snappyHexMesh|foamy\w+|cartesian\w*Mesh|tetMesh|pMesh")

_IGNORED = re.compile(
    r"module|ml|spack|conda|ulimit|umask|trap|shopt|alias|unalias|hash|clear|sleep|wait|sync|tput"
    r"|disown|chmod|dos2unix|free|df|du|lscpu|printenv|(?:of|openfoam)v?\d+|paraFoam|paraview"
    r"|gnuplot|foamLog|foamMonitor|pyFoamPlotWatcher\.py|foamTo(?:VTK|Ensight\w*|Tecplot\w*|GMV)"
    r"|foam(?:Mesh|Data)ToFluent|writeMeshObj|notify-send|mail|less|more"
)
_QUERIES = re.compile(
    r"check(?:Fa)?Mesh|patchSummary|surface(?:Check|Inertia|MeshInfo)|foamList\w+|foamDictionary"
)
_EDITS = {
    "foamDictionary": r"-(?:set|add|remove|merge)",
    "foamListTimes": "-rm",
    "sed": r"-[nrEsuz]*i.*|--in-place.*",
    "find": "-delete",
}
_DECOMPOSES = re.compile(r"decomposePar|reconstructPar(?:Mesh)?|(?:surfaceR|r)edistributePar")
_MAKES_MESH = re.compile(r"(?:PDR)?blockMesh|\w+ToFoam|foamy\w+Mesh|cartesian\w*Mesh|tetMesh|pMesh")
_SETS_UP = re.compile(
    r"set\w*Fields?|funkySet\w+|changeDictionary|potentialFoam|mapFields\w*|postProcess|boxTurb"
    r"|applyBoundaryLayer|createBoxTurb|createZeroDirectory|faceAgglomerate|viewFactorsGen"
    r"|foamRestoreFields|foamFormatConvert|makeFaMesh|chemkinToFoam|wallFunctionTable|engineSwirl"
)
_SOLVER = re.compile(r"\w+(?<!To)Foam|foam(?:Multi)?Run")
_WRAPPERS = re.compile(
    r"time|nohup|nice|exec|command|builtin|env|stdbuf|timeout|unbuffer|foamJob|foamExec"
    r"|pyFoam\w*Runner\.py|openfoam\d*|mpirun(?:\.\w+)?|mpiexec(?:\.\w+)?|srun|aprun|ibrun"
)
_VALUED = re.compile(
    r"--?(?:(?:host|machine)file|host|map-by|bind-to|rank-by|mpi|prefix|partition|wdir)|-[xH]"
)


@dataclass(frozen=True)
class Command:
    """A program's call, with its arguments expanded. `folder` is named as the user would name it.

    It is `certain` unless a test that could not be made leads to it, and `late` if the solver
    has run before it. `log` is where its output goes, and `fault` why it cannot be followed.
    """

    site: Site
    words: Sequence[str]
    kind: Kind
    folder: Path
    environment: Mapping[str, str]
    input: bytes
    log: Path | None
    parallel: bool
    certain: bool
    late: bool
    fault: str = ""

    @property
    def name(self) -> str:
        return self.words[0]

    def option(self, flag: str) -> str | None:
        """Return the word after a flag."""
        pairs = zip(self.words, self.words[1:], strict=False)
        return next((value for key, value in pairs if key == flag), None)


def kind_of(words: Sequence[str], application: str | None) -> Kind:
    name, arguments = words[0], words[1:]
    edits = name in _EDITS and any(re.fullmatch(_EDITS[name], word) for word in arguments)
    if _IGNORED.fullmatch(name) or {"-help", "-dry-run"} & set(arguments):
        return Kind.IGNORED
    if name in ("cp", "mv", "ln", "tar", "unzip") and _copies_mesh(arguments):
        return Kind.MAKES_MESH
    if name in (*WRITES, "restore0Dir") or MOVERS.fullmatch(name) or CLEANERS.fullmatch(name):
        return Kind.FILES
    if PURE.fullmatch(name) or FILTERS.fullmatch(name):
        return Kind.FILES if edits else Kind.QUERY
    if _DECOMPOSES.fullmatch(name):
        return Kind.DECOMPOSES
    if _QUERIES.fullmatch(name):
        return Kind.SETS_UP if edits else Kind.QUERY
    if _SETS_UP.fullmatch(name) and not name == application == "potentialFoam":
        return Kind.MAKES_MESH if "-createBlockMesh" in arguments else Kind.SETS_UP
    if _MAKES_MESH.fullmatch(name):
        return Kind.MAKES_MESH
    if is_solver(name, application):
        return Kind.SETS_UP if "-postProcess" in arguments else Kind.SOLVER
    return Kind.CHANGES_MESH if is_utility(name) else Kind.FOREIGN


def is_solver(name: str, application: str | None) -> bool:
    if _IGNORED.fullmatch(name) or "Mesh" in name:
        return False
    return name == application or _SOLVER.fullmatch(name) is not None


def is_utility(name: str) -> bool:
    """Tell whether a program is built on OpenFOAM. Debian keeps these among all its others."""
    program = None if "/" in name else find_openfoam().which(name)
    return program is not None and _links_openfoam(program)


def is_log(name: str) -> bool:
    return re.search(r"(?i)(?:^|[._-])logs?(?:$|[._-])|\.(?:out|err)$", name) is not None


def unwrapped(words: list[str]) -> list[str] | None:
    """Return the command that a launcher such as `mpirun -np 4` starts. None if it is none."""
    if not _WRAPPERS.fullmatch(name := os.path.basename(words[0])):
        return None
    rest, skip = words[1:], 0
    while rest and (skip or re.fullmatch(r"-.*|[\d.\0]+[smhd]?", rest[0], re.DOTALL)):
        flag = "" if skip else rest[0]
        if flag == "-case" or (flag in ("-p", "-parallel") and name == "foamJob"):
            inner = unwrapped([name, *rest[1 + (flag == "-case") :]]) or []
            return inner and [*inner, *(rest[:2] if flag == "-case" else ["-parallel"])]
        skip = (
            2 if flag.lstrip("-") == "mca" else 1 if _VALUED.fullmatch(flag) else max(skip - 1, 0)
        )
        rest = rest[1:]
    return rest


@cache
def _links_openfoam(program: Path) -> bool:
    try:
        with program.open("rb") as file, mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as data:
            return data[:4] == b"\x7fELF" and data.find(b"libOpenFOAM.so") >= 0
    except (OSError, ValueError):
        return False


def _copies_mesh(arguments: Sequence[str]) -> bool:
    """Tell whether a mesh is put into `constant`, and not merely saved from it."""
    names = [os.path.normpath(word) for word in arguments if not word.startswith("-")]
    if any(re.search(r"(?i)mesh[^/]*\.(?:t[gb]z|tar|zip)", name) for name in names):
        return True
    whole = r"(?:^|/)(?:constant|polyMesh)$"
    part = r"polyMesh[^/]*(?:/(?:faces|points|\*)(?:\.gz)?)?$"
    return len(names) > 1 and bool(
        (re.search(r"(?:^|/)polyMesh$", names[-1]) and not names[0].endswith(("Dict", "boundary")))
        or (re.search(whole, names[-1]) and any(re.search(part, name) for name in names[:-1]))
    )

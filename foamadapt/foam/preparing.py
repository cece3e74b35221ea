"""Copying the user's case into one plain form, which OpenFOAM's own parser writes."""

import hashlib
import logging
import os
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import (
    build,
    dictionary,
    fields,
    integrity,
    meshing,
    polymesh,
    process,
    references,
    text,
)
from foamadapt.foam import source as sources

_LEAST_MEMORY = 1_000_000_000
_MEMORY_PER_BYTE = 40  # of input
_SETTINGS = re.compile(r"controlDict|fvSchemes|fvSolution|fvOptions|\w+Properties|g|[hp]Ref")
_SOLVED = re.compile(r"U|Urel|p|p_rgh|T|DT|k|epsilon|omega|nut|nuTilda|alphat|alpha\..*")

log = logging.getLogger("foamadapt")


def fingerprint(source: Path) -> str:
    """Return a hash of all that the case's solver may read. foamadapt's options are left out."""
    digest = hashlib.sha256()
    for place, data in references.Copy(source, sources.files(source)):
        if place.name != "adaptDict":
            digest.update(os.fsencode(place) + hashlib.sha256(data).digest())
    return digest.hexdigest()


def prepare(source: Path, folder: Path, logs: Path, unexpanded: Path | None = None) -> None:
    """Copy a case to `folder` in plain form, and mesh it if it has no mesh.

    Its text as the user wrote it is left in `unexpanded`, for `expand_again`.
    """
    raw, plain = folder.with_suffix(".raw"), folder.with_suffix(".part")
    for scratch in (raw, plain):
        shutil.rmtree(scratch, ignore_errors=True)
    try:
        _copy(source, raw, logs)
        integrity.check_files(raw / "constant" / "polyMesh")
        for part in ("system", "constant"):
            shutil.copytree(raw / part, plain / part, ignore=shutil.ignore_patterns("polyMesh"))
        wanted = _wanted(raw)
        _expand(wanted, raw, plain, logs / "log.prepare")
        _check(wanted, plain)
        if (raw / "0" / "phi").is_file():
            (plain / "had-phi").touch()
        _mend_controls(plain / "system" / "controlDict")
        if unexpanded:
            _keep_text(raw, plain, unexpanded)
    except SolverError as error:
        raise InputError(f"OpenFOAM cannot read {source}: {_cause(error, raw)}") from None
    finally:
        shutil.rmtree(raw, ignore_errors=True)
    plain.rename(folder)


def expanded(plain: Path) -> list[str]:
    """Name the files of a prepared case that a solver may read as dictionaries."""
    return list(_wanted(plain))


def expand_again(raw: Path, plain: Path, edited: Sequence[Path]) -> None:
    """Bring a prepared case into line with its unexpanded text, which lies beside it."""
    names = [name for name in expanded(plain) if (raw / name).is_file()]
    wanted = {
        name: _is_needed(name) or Path(name) in edited
        for name in names
        if Path(name) in edited or re.search(rb"#s?include", (raw / name).read_bytes())
    }
    for place in edited:
        if (plain / place).is_file():
            shutil.copyfile(raw / place, plain / place)
    try:
        _expand(wanted, raw, plain, plain.with_name("log.prepare"), mesh=False)
    except SolverError as error:
        raise InputError(f"OpenFOAM cannot read the varied case: {_cause(error, raw)}") from None
    _mend_controls(plain / "system" / "controlDict")


def _cause(error: SolverError, raw: Path) -> str:
    cause = re.sub(r"\. Log: .*", ".", str(error)).removeprefix("foamadaptKernel failed: ")
    for name in (str(raw.resolve()), "/proc/self/cwd"):
        cause = cause.replace(f"{name}/", "")
    return cause


def _keep_text(raw: Path, plain: Path, target: Path) -> None:
    """A binary file has no macros, so its plain form will do."""
    bulky = [raw / "constant" / name for name in ("polyMesh", "triSurface", "geometry")]
    for folder in (target, *bulky, *sources.processors(raw)):
        shutil.rmtree(folder, ignore_errors=True)
    for name in expanded(plain):
        if (raw / name).is_file() and text.header((raw / name).read_bytes()).get(
            "format"
        ) == "binary":
            shutil.copyfile(plain / name, raw / name)
    raw.rename(target)


def _is_needed(name: str) -> bool:
    folder, _, file = name.partition("/")
    return (_SOLVED if folder == "0" else _SETTINGS).fullmatch(file) is not None


def _copy(source: Path, raw: Path, logs: Path) -> None:
    def write(place: Path, data: bytes) -> None:
        (raw / place).parent.mkdir(parents=True, exist_ok=True)
        (raw / place).write_bytes(data)

    for place, path in sources.loose_files(source).items():
        with suppress(InputError):
            write(place, text.read(path))
    files = sources.files(source)
    for place, data in references.Copy(source, files):
        write(place, data)
    if not text.header((raw / "system" / "controlDict").read_bytes()):
        raise InputError(f"{source}/system/controlDict has no FoamFile header. Restore the file.")
    references.drop_unknown_functions(raw)
    if sources.processors(raw):
        meshing.gather(raw, logs)
    elif not sources.has_mesh(raw):
        meshing.make(raw, logs)
    if sources.starts_from_template(source, files) and (raw / "system/setFieldsDict").is_file():
        meshing.set_fields(raw, logs)


def _wanted(raw: Path) -> dict[str, bool]:
    """Return the files to expand, and for each whether the case is useless without it."""
    wanted = {}
    for path in sorted(p for part in ("system", "constant", "0") for p in raw.glob(f"{part}/*")):
        if path.is_file() and re.fullmatch(r"[\w.:()+,-]+", path.name, re.ASCII):
            with path.open("rb") as file:
                kind = text.header(file.read(text.HEAD)).get("class", "")
            needed = _is_needed(f"{path.parent.name}/{path.name}")
            if path.parent.name == "0":
                chosen = needed or re.fullmatch(r"vol\w+Field", kind) is not None
            else:
                chosen = needed or (kind == "dictionary" and not path.name.endswith("Dict"))
            if chosen:
                wanted[f"{path.parent.name}/{path.name}"] = needed
    return wanted


def _expand(
    wanted: dict[str, bool], raw: Path, plain: Path, output: Path, mesh: bool = True
) -> None:
    lines = [f"{'needed' if needed else 'optional'} {name}\n" for name, needed in wanted.items()]
    (plain / "wanted").write_text("".join(["mesh constant/polyMesh\n" * mesh, *lines]))
    size = sum(path.stat().st_size for path in raw.rglob("*"))
    cap = _LEAST_MEMORY + _MEMORY_PER_BYTE * size
    try:
        process.run([build.kernel(), "-prepare", f"../{plain.name}"], raw, output, memory=cap)
    except SolverError as error:
        read = re.findall(r"^Reading (\S+)$", output.read_text("latin-1"), re.MULTILINE)
        where = read[-1] if read else "system/controlDict"
        cause = str(error).removeprefix("foamadaptKernel failed: ")
        if "out of memory" in cause:
            label = ", or a label is out of range" * ("polyMesh" in where)
            cause = f"a list in it claims a huge size{label}: "
            cause += f"reading it would take over {cap / 1e9:.0f} GB."
        elif "ended on signal" in cause:
            cause = "a macro or an include names itself, or entries nest too deeply."
            if "polyMesh" in where:
                cause = "a label is out of range, as when the files come from different meshes."
        raise SolverError(f"in {where}, {cause}") from None
    (plain / "wanted").unlink()


def _check(wanted: dict[str, bool], plain: Path) -> None:
    mesh = polymesh.read_prepared(plain / "mesh")
    integrity.check(mesh)
    integrity.check_zones(plain / "mesh", mesh)
    for name, needed in wanted.items():
        try:
            if name.startswith("0/"):
                fields.read(plain / name, mesh)
        except (InputError, FileNotFoundError):
            if needed:
                raise
            log.warning("%s is broken, or was made for another mesh, so it is left out.", name)
            (plain / name).unlink(missing_ok=True)


def _mend_controls(path: Path) -> None:
    """The copy's start is named 0, and a function object may have lost its include."""
    control = dictionary.read(path)
    changes: dict[tuple[str, ...], str | None] = {}
    if control.get("timeFormat", "general") != "general":
        changes["timeFormat",] = "general"
    if isinstance(functions := control.get("functions"), dict):
        for name, entry in functions.items():
            if isinstance(entry, dict) and "type" not in entry:
                changes["functions", name] = None
    if changes:
        dictionary.edit(path, changes)

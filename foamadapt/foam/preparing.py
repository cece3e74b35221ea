"""Copying the user's case into one plain form, which OpenFOAM's own parser writes."""

import hashlib
import logging
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from foamadapt.errors import InputError, SolverError
from foamadapt.foam import (
    applications,
    build,
    dictionary,
    fields,
    integrity,
    meshing,
    origin,
    polymesh,
    process,
    references,
    text,
)
from foamadapt.foam import source as sources
from foamadapt.foam.allrun import setup, survey
from foamadapt.foam.allrun.syntax import SKIP

_LEAST_MEMORY = 1_000_000_000
_MEMORY_PER_BYTE = 40  # of input
_SETTINGS = re.compile(r"controlDict|fvSchemes|fvSolution|fvOptions|\w+Properties|g|[hp]Ref")
_SOLVED = re.compile(r"U|Urel|p|p_rgh|T|DT|k|epsilon|omega|nut|nuTilda|alphat|alpha\..*")
_OF_FIELDS = (
    "setFields",
    "setExprFields",
    "setExprBoundaryFields",
    "setAlphaField",
    "changeDictionary",
)

log = logging.getLogger("foamadapt")


def fingerprint(source: Path, scripts: bool = True) -> str:
    """Return a hash of all that the case's solver may read. foamadapt's options are left out.

    Its `scripts`, and the files that they use, count too. Release 0.1.0 left those out.
    """
    digest, found = hashlib.sha256(), survey.of(source) if scripts else None
    files = sources.files(source, bool(found and setup.is_decomposed(source, found)))
    for place, data in references.Copy(source, files, pointers=True):
        if place.name != "adaptDict":
            digest.update(os.fsencode(place) + hashlib.sha256(data).digest())
    if found:
        digest.update(found.fingerprint())
    return digest.hexdigest()


def prepare(source: Path, folder: Path, logs: Path, unexpanded: Path | None = None) -> None:
    """Copy a case to `folder` in plain form, set up as its script or its dictionaries ask.

    Its text as the user wrote it is left in `unexpanded`, for `expand_again`.
    """
    with prepared(source, folder, logs, unexpanded):
        pass


@contextmanager
def prepared(
    source: Path, folder: Path, logs: Path, unexpanded: Path | None = None
) -> Iterator[tuple[Path, dict[Path, Path]]]:
    """Do as `prepare`. Yield the case as it was set up, and the originals of the copy's files."""
    raw, plain, made = (folder.with_suffix(suffix) for suffix in (".raw", ".part", ".made"))
    for scratch in (raw, plain, made):
        shutil.rmtree(scratch, ignore_errors=True)
    logs.mkdir(parents=True, exist_ok=True)
    try:
        if found := survey.of(source):
            # potentialFoam's start fits one condition only, and it writes out the macros of U.
            only_starts = unexpanded and found.solver and found.solver.name in applications.FLOWS
            done = setup.follow(source, found, made, logs, ["potentialFoam"] * bool(only_starts))
            sources.check(done.case)
        else:
            done = setup.SetUp(source)
        files = sources.files(done.case, done.decomposed, done.split_mesh)
        notes = [*done.notes, *_copy(done, files, raw, logs)]
        if not found:
            notes += _guess(source, files, raw, logs)
        _make_plain(raw, plain, logs, done.environment)
        programs = list(done.programs) if found else None
        time = sources.start_time(done.case)
        origin.write(plain, origin.Record(notes, time, programs, done.environment, done.baked))
        if unexpanded:
            _keep_text(raw, plain, unexpanded)
        shutil.rmtree(raw, ignore_errors=True)
        plain.rename(folder)
    except (InputError, SolverError) as error:
        shutil.rmtree(made, ignore_errors=True)
        cause = str(error)
        if isinstance(error, SolverError):
            cause = f"OpenFOAM cannot read {source}: {_cause(error, raw)}"
        cause = cause.replace(f"{made.resolve()}/{setup.MIRROR}/", "/")
        for scratch in (raw, plain):
            cause = cause.replace(f"{scratch}/", f"{folder}/")
        raise InputError(origin.renamed(cause, source, folder)) from None
    finally:
        shutil.rmtree(raw, ignore_errors=True)
    try:
        yield done.case, files
    finally:
        shutil.rmtree(made, ignore_errors=True)


def notes(folder: Path, source: object = None) -> list[str]:
    """Say how a prepared case was set up. The `source` serves a run that release 0.1.0 began."""
    if record := origin.read(folder):
        return record.notes
    found = survey.of(source) if isinstance(source, Path) and source.is_dir() else None
    if not (found and (steps := setup.listed(found.steps))):
        return []
    return [
        f"This run began with foamadapt 0.1.0, which did not read {found.name}, and guessed the "
        f"set-up from the dictionaries. So it may lack some of: {steps}. Start a new run to have "
        "them followed."
    ]


def expanded(plain: Path) -> list[str]:
    """Name the files of a prepared case that a solver may read as dictionaries."""
    return list(_wanted(plain))


def expand_again(raw: Path, plain: Path, edited: Sequence[Path]) -> None:
    """Bring a prepared case into line with its unexpanded text, which lies beside it."""
    record = origin.read(plain) or origin.Record([], 0)
    for place in edited:
        if step := record.baked.get(re.sub(r"^\d+-", "", place.name)):
            raise InputError(
                f"{step} writes the values of {place.name} into the case, so they cannot vary. "
                f"Vary the entry that it writes, or end that line with '{SKIP}'."
            )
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
        _expand(wanted, raw, plain, plain.with_name("log.prepare"), record.environment, mesh=False)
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


def _copy(done: setup.SetUp, files: dict[Path, Path], raw: Path, logs: Path) -> list[str]:
    """Copy a case's files, and return a note if its script names another solver than they do."""
    source, control = done.case, raw / "system" / "controlDict"

    def write(place: Path, data: bytes) -> None:
        (raw / place).parent.mkdir(parents=True, exist_ok=True)
        (raw / place).write_bytes(data)

    for place, path in sources.loose_files(source).items():
        with suppress(InputError):
            write(place, text.read(path))
    for place, data in references.Copy(source, files):
        write(place, data)
    if not text.header(data := control.read_bytes()):
        raise InputError(f"{source}/system/controlDict has no FoamFile header. Restore the file.")
    references.drop_unknown_functions(raw)
    if sources.processors(raw):
        meshing.gather(raw, logs)
    if done.solver in (None, named := text.entry(data, "application")):
        return []
    with control.open("a") as file:
        file.write(f"\napplication {done.solver};\n")
    other = f"The case's script runs {done.solver}, so that stands in for the application {named}."
    return [other] * bool(named)


def _guess(source: Path, files: dict[Path, Path], raw: Path, logs: Path) -> list[str]:
    """Set up a case that has no script, and return notes on what that took."""
    programs = []
    if not (is_meshed := sources.has_mesh(raw)):
        sources.check_recipe(raw, source)
        programs = meshing.make(raw, logs)
    is_template = sources.starts_from_template(source, files)
    if is_template and meshing.has_recipe(raw, "setFields"):
        meshing.set_fields(raw, logs)
        programs.append("setFields")
    left = [x for x in _OF_FIELDS if meshing.has_recipe(raw, x) and x not in programs]
    notes = []
    if programs:
        notes.append(
            f"The case has no Allrun, so its set-up was guessed from its dictionaries: "
            f"{', '.join(programs)}."
        )
    if left and (is_template or not is_meshed):
        notes.append(f"Not run, as no Allrun asks for them: {', '.join(left)}.")
    if programs and (script := survey.above(source)):
        notes.append(f"{script} names this case, and was not read. It may set it up otherwise.")
    if scripts := survey.unread(source):
        notes.append(f"None of {', '.join(scripts)} was read. Name the one that counts Allrun.")
    return notes


def _make_plain(raw: Path, plain: Path, logs: Path, environment: Mapping[str, str]) -> None:
    integrity.check_files(raw / "constant" / "polyMesh")
    for part in ("system", "constant"):
        shutil.copytree(raw / part, plain / part, ignore=shutil.ignore_patterns("polyMesh"))
    wanted = _wanted(raw)
    _expand(wanted, raw, plain, logs / "log.prepare", environment)
    _check(wanted, plain)
    if (raw / "0" / "phi").is_file():
        (plain / "had-phi").touch()
    _mend_controls(plain / "system" / "controlDict")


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
    wanted: dict[str, bool],
    raw: Path,
    plain: Path,
    output: Path,
    environment: Mapping[str, str],
    mesh: bool = True,
) -> None:
    lines = [f"{'needed' if needed else 'optional'} {name}\n" for name, needed in wanted.items()]
    (plain / "wanted").write_text("".join(["mesh constant/polyMesh\n" * mesh, *lines]))
    size = sum(path.stat().st_size for path in raw.rglob("*"))
    cap = _LEAST_MEMORY + _MEMORY_PER_BYTE * size
    try:
        words = [str(build.kernel()), "-prepare", f"../{plain.name}"]
        process.run(words, raw, output, memory=cap, env=environment)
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

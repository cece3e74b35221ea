"""From the values of a condition to the case that has them."""

import re
import shutil
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import entries, preparing, stream
from foamadapt.foam.entries import Keys
from foamadapt.foam.polymesh import Floats
from foamadapt.mesh.geometry import Space

_OF_STREAM = ("speed", "angle")
_OF_ANY_PATCH = ("type", "value")
_COMPONENT = re.compile(r"(.+?)(?:[./:]([xyz])|\[(\d{1,9})\])")


@dataclass(frozen=True)
class Target:
    """A number in a `file`: an `item` of the entry at `keys`, or with no item a stream's own."""

    name: str
    file: str
    keys: Keys
    item: int | None
    own: float


@dataclass(frozen=True, eq=False)
class Variation:
    """`start` is the prepared case, and `raw` its files before expansion.

    An angle runs from the first of two `axes` towards the second.
    """

    start: Path
    raw: Path
    targets: tuple[Target, ...]
    axes: tuple[int, int]

    def apply(self, values: Sequence[float], folder: Path) -> list[str]:
        """Write a prepared case. Return notes on the references of forceCoeffs."""
        shutil.rmtree(folder, ignore_errors=True)
        shutil.copytree(self.start, folder, ignore=lambda at, _: ["mesh"] * (at == str(self.start)))
        (folder / "mesh").symlink_to(self.start / "mesh")
        pairs = [(t, float(x)) for t, x in zip(self.targets, values, strict=True)]
        if written := [(t, x) for t, x in pairs if t.item is not None]:
            raw = shutil.copytree(self.raw, folder.with_suffix(".raw"), dirs_exist_ok=True)
            edited = [self._edit(raw, target, value) for target, value in written]
            preparing.expand_again(raw, folder, edited)
            shutil.rmtree(raw)
        for target, value in pairs:
            if target.item is None and (old := stream.of(folder / target.file)) is not None:
                stream.change(folder / target.file, old, self._stream(old, target.keys[0], value))
        return stream.follow(self.start, folder)

    def check(self, nominal: Floats, ends: Floats, goals: Sequence[str] = ()) -> list[str]:
        """Refuse an entry on which nothing depends. Return what the user should know."""
        followed: list[str] = []
        fixed = [goal for goal in goals if goal.startswith(("force", "moment"))]
        with tempfile.TemporaryDirectory(dir=self.start.parent) as scratch:
            trials = [Path(scratch, name) for name in ("low", "high")]
            for i, target in enumerate(self.targets):
                for trial, end in zip(trials, ends[:, i], strict=True):
                    followed += self.apply([*nominal[:i], end, *nominal[i + 1 :]], trial)
                    followed += [
                        f"The direction of {goal} is fixed: it does not turn with the stream."
                        for goal in (fixed if stream.turns(self.start, trial) else ())
                    ]
                helper = target.file.startswith("0/") and target.item is not None
                helper &= target.keys[0] not in ("internalField", "boundaryField")
                changes = _changed_keys(*trials) - {target.keys[-1] if helper else ""}
                if not changes and ends[0, i] != ends[1, i]:
                    raise InputError(
                        f"--vary {target.name}: nothing that the solver reads depends on it, and "
                        "the mesh is the same for all conditions. Vary an entry that is in use, "
                        f"or use this one as ${target.keys[-1]}."
                    )
        notes = [
            f"{t.file} has no entry '{t.keys[0]}', so that is the {t.keys[0]} of its uniform stream"
            + f", in degrees from {'xyz'[self.axes[0]]} towards {'xyz'[self.axes[1]]}"
            * (t.keys == ("angle",))
            + f". The case's own is {t.own:.6g}."
            for t in self.targets
            if t.item is None
        ]
        return notes + list(dict.fromkeys(followed))

    def _edit(self, raw: Path, target: Target, value: float) -> Path:
        entry = entries.scan(raw, target.file)[target.keys]
        items = entry.items
        if (self.start / target.file).is_file():
            expanded = entries.scan(self.start, target.file).get(target.keys, entry).items
            items = items if len(items) == len(expanded) else expanded
        assert target.item is not None
        items[target.item] = f"{value:.17g}"
        entry.rewrite(items)
        return entry.file.resolve().relative_to(raw.resolve())

    def _stream(self, old: Floats, what: str, value: float) -> Floats:
        if what == "speed":
            if value <= 0:
                raise InputError(f"a speed of {value:g} is not above zero. Narrow its range.")
            return np.asarray(old * (value / np.linalg.norm(old)))
        new, plane, angle = old.copy(), list(self.axes), np.radians(value)
        new[plane] = np.linalg.norm(old[plane]) * np.array([np.cos(angle), np.sin(angle)])
        return new


def locate(names: Sequence[str], start: Path, raw: Path, space: Space) -> Variation:
    """Find each FILE:ENTRY, or raise an `InputError`."""
    if space.dimension == 2:
        first, second = sorted(np.argmax(space.axes, axis=1).tolist())
    else:
        lift = stream.lift_axis(start)
        upright = lift is not None and np.argmax(np.abs(lift)) == 2
        first, second = 0, 2 if upright else 1
    targets = {}
    for name in names:
        try:
            target = _locate(name, start, raw, (first, second))
        except InputError as error:
            raise InputError(f"--vary {name}: {error}") from None
        if (place := (target.file, target.keys, target.item)) in targets:
            raise InputError(f"--vary {name}: that entry is varied twice. Give it once.")
        targets[place] = target
    return Variation(start.absolute(), raw.absolute(), tuple(targets.values()), (first, second))


def _locate(name: str, start: Path, raw: Path, axes: tuple[int, int]) -> Target:
    file, _, key = name.partition(":")
    if not key:
        raise InputError("name a file and an entry, such as constant/transportProperties:nu.")
    file = re.sub(r"^0\.ori?g/", "0/", str(PurePosixPath(file))).removesuffix(".gz")
    files = sorted(str(path.relative_to(raw)) for path in raw.rglob("*") if path.is_file())
    if file not in files:
        raise InputError(f"the case has no file {file} that can vary.{did_you_mean(file, files)}")
    written = entries.scan(raw, file)
    keys, part = _match(key, written), _COMPONENT.fullmatch(key)
    index = None
    if keys is None and part:
        keys, index = _match(part[1], written), int(part[3] or "xyz".index(part[2]))
    if keys is None:
        flow = stream.of(start / file) if file.startswith("0/") else None
        if key in _OF_STREAM and flow is not None:
            angle = np.degrees(np.arctan2(flow[axes[1]], flow[axes[0]]))
            own = np.linalg.norm(flow) if key == "speed" else angle
            return Target(name, file, (key,), None, float(own))
        known = ["/".join(k) for k, e in written.items() if e.numbers or "$" in e.text]
        hint = did_you_mean(key, [*known, *_OF_STREAM * (flow is not None)])
        raise InputError(f"{file} has no entry '{key}'.{hint}")

    entry = written[keys]
    if (start / file).is_file():
        expanded = entries.scan(start, file)
        entry = expanded.get(keys, entry)
        if file.startswith("0/") and stream.is_placeholder(keys, expanded):
            others = [k[-1] for k in expanded if k[:-1] == keys[:-1] and k[-1] not in _OF_ANY_PATCH]
            raise InputError(
                f"a {expanded[*keys[:-1], 'type'].text} condition only starts from its value. "
                f"Vary what sets it.{did_you_mean(keys[-1], others)}"
            )
    places = entry.numbers
    if not places:
        raise InputError(f"'{' '.join(entry.text[:40].split())}' is not a number or a vector.")
    if index is None and len(places) > 1:
        raise InputError(f"it has {len(places)} numbers. Name one, as in {key}.x or {key}[0].")
    if index is not None and (index >= len(places) or len(places) == 1):
        raise InputError(f"it has no such component: it reads '{' '.join(entry.items[:12])}'.")
    item = places[index or 0]
    return Target(name, file, keys, item, float(entry.items[item]))


def _match(key: str, known: dict[Keys, entries.Entry]) -> Keys | None:
    """Keys are joined by / or by dots. Leading ones may be left out, if that leaves no doubt."""
    wanted = re.sub("[/:]", ".", key.replace('"', ""))
    spelt = {keys: re.sub("[/:]", ".", ".".join(keys)) for keys in known}
    found = [keys for keys, text in spelt.items() if text == wanted]
    found = found or [keys for keys, text in spelt.items() if text.endswith(f".{wanted}")]
    if len(found) > 1:
        raise InputError(f"say which: {', '.join('/'.join(keys) for keys in found[:8])}.")
    return found[0] if found else None


def _changed_keys(one: Path, other: Path) -> set[str]:
    """Return the first words of the lines in which two prepared cases' expanded files differ."""
    changed: set[str] = set()
    for name in preparing.expanded(one):
        lines = [set((case / name).read_text("latin-1").splitlines()) for case in (one, other)]
        changed |= {line.split()[0] for line in lines[0] ^ lines[1] if line.strip()}
    return changed

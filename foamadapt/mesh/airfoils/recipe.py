"""system/airfoilDict, which makes a case's mesh as system/blockMeshDict would."""

from dataclasses import dataclass
from pathlib import Path

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam import dictionary

FILE = "system/airfoilDict"
FORMAT = 1

_KEYS = {"farField": "far_field", "coarseness": "coarseness", "wallHeight": "wall_height"}


@dataclass(frozen=True)
class Recipe:
    """Lengths are in chords. A `wall_height` of zero means no layers."""

    far_field: float = 150.0
    coarseness: float = 1.0
    wall_height: float = 0.0
    triangles: bool = False

    def __post_init__(self) -> None:
        within("--far-field", self.far_field, 1, 10_000)
        within("--coarseness", self.coarseness, 0.1, 4)
        if self.wall_height != 0:
            within("wallHeight", self.wall_height, 1e-9, 1)


def within(name: str, value: object, low: float, high: float) -> None:
    if isinstance(value, bool) or not isinstance(value, int | float) or not low <= value <= high:
        raise InputError(f"{name} {value}: give a number from {low:g} to {high:g}.")


def dumps(recipe: Recipe) -> str:
    entries = {"format": FORMAT, **{key: getattr(recipe, name) for key, name in _KEYS.items()}}
    lines = [f"{key:10} {value!r};\n" for key, value in entries.items()]
    return (
        f"{dictionary.header('dictionary', 'airfoilDict')}"
        "// If the case has no mesh, foamadapt makes one round constant/sections.json.\n"
        f"{''.join(lines)}triangles  {'yes' if recipe.triangles else 'no'};\n"
    )


def load(path: Path) -> Recipe:
    entries = dictionary.read(path)
    if entries.pop("format", FORMAT) != FORMAT:
        raise InputError("it was written by another version of foamadapt. Make the case again.")
    if not isinstance(triangles := entries.pop("triangles", False), bool):
        raise InputError(f"triangles {triangles}: give yes or no.")
    for key in entries:
        if key not in _KEYS:
            raise InputError(
                f"there is no entry '{key}'.{did_you_mean(key, [*_KEYS, 'triangles'])}"
            )
    return Recipe(**{_KEYS[key]: value for key, value in entries.items()}, triangles=triangles)

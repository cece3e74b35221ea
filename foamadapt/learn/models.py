"""A model of any task on disk: a folder with its card, its ONNX graph, and weights for a solver."""

import json
import os
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from foamadapt.errors import InputError, did_you_mean
from foamadapt.foam.checksum import of_values, sealed
from foamadapt.foam.polymesh import Flags, Floats

FORMAT = 1
CARD, GRAPH, WEIGHTS = "card.json", "model.onnx", "weights.txt"
SHIPPED = Path(__file__).parent / "shipped"

_MOST_BYTES = 20_000_000
_IN_SOLVERS = "classifier"
_BATCH = 2000
_MOST_OUTSIDE = 0.05  # of the rows


@dataclass(frozen=True, eq=False)
class Model:
    """`limits` (2, inputs) are the lowest and highest of each input that training saw."""

    folder: Path
    card: Mapping[str, Any]
    graph: bytes
    names: tuple[str, ...]
    limits: Floats

    def predict(self, inputs: Floats) -> Floats:
        session = self._session
        name, batches = session.get_inputs()[0].name, range(0, len(inputs), _BATCH)
        feeds = ({name: inputs[i : i + _BATCH].astype(np.float32)} for i in batches)
        return np.concatenate([session.run(None, feed)[0] for feed in feeds]).astype(float)

    def takes(self, shape: Sequence[int]) -> bool:
        return list(self._session.get_inputs()[0].shape[1:]) == list(shape)

    @property
    def takes_rows(self) -> bool:
        return len(self._session.get_inputs()[0].shape) == 2

    def outside(self, inputs: Floats, counted: Flags | None = None) -> list[str]:
        """Name the inputs that leave the model's range in more than a few rows."""
        beyond = (inputs < self.limits[0]) | (inputs > self.limits[1])
        if counted is not None:
            beyond[~counted] = False
        fractions = beyond.reshape(-1, len(self.names)).mean(0)
        pairs = zip(self.names, fractions, strict=True)
        return [
            f"'{name}' in {fraction:.0%}" for name, fraction in pairs if fraction > _MOST_OUTSIDE
        ]

    @cached_property
    def _session(self) -> Any:
        os.environ["ORT_DISABLE_TELEMETRY"] = "1"  # or its import would report to its maker
        import onnxruntime

        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4
        try:
            return onnxruntime.InferenceSession(self.graph, options, ["CPUExecutionProvider"])
        except Exception:  # its errors share no other base class
            raise damaged(self.folder / GRAPH, "ONNX Runtime cannot run it") from None


def shipped(task: str) -> list[str]:
    return sorted(path.parent.name for path in SHIPPED.glob(f"{task}/*/{CARD}"))


def find(task: str, name: str) -> Path:
    """Return the folder of a shipped model, or of the user's, which any of its files may name."""
    if name in shipped(task):
        return SHIPPED / task / name
    path = Path(os.path.expanduser(name))
    if os.path.isfile(path) and path.name in (CARD, GRAPH, WEIGHTS):
        return path.parent
    if not os.path.isdir(path):
        raise InputError(
            f"There is no model '{name}'. Give a folder that 'foamadapt train {task}' wrote, or "
            f"the name of a shipped model.{did_you_mean(name, shipped(task))}"
        )
    return path


def load(task: str, name: str) -> Model:
    """Read a model, and check all of its files."""
    folder = find(task, name).resolve()
    try:
        card = json.loads(_read(folder / CARD))
        if card["format"] != FORMAT:
            found = f"{folder / CARD} has format {card['format']!r:.20}, not {FORMAT}."
            raise InputError(f"{found} Upgrade foamadapt, or train the model again.")
        if card.pop("checksum") != of_values(card):
            raise damaged(folder / CARD, "its values are not those that its checksum stands for")
        if card["task"] != task:
            raise InputError(f"{folder} holds a {card['task']!s:.40} model, not a {task}.")
        held = (GRAPH, WEIGHTS) if task == _IN_SOLVERS else (GRAPH,)
        ranges, sums = card["range"], {file: card["checksums"][file] for file in held}
        names = tuple(str(entry["input"]) for entry in ranges)
        limits = np.array([[entry[end] for entry in ranges] for end in ("low", "high")], float)
        if not (limits[0] <= limits[1]).all():
            raise ValueError
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise damaged(folder / CARD, "it is no model card") from None
    files = {file: _read(folder / file) for file in sums}
    for file, data in files.items():
        if _checksum(file, data) != sums[file]:
            raise damaged(folder / file, "its checksum is not the one on the card")
    return Model(folder, card, files[GRAPH], names, limits)


def range_of(names: Sequence[str], limits: Floats) -> list[dict[str, Any]]:
    """Return a card's "range". It is a list, since an editor may sort the keys of an object."""
    rows = zip(names, *limits.tolist(), strict=True)
    return [{"input": name, "low": low, "high": high} for name, low, high in rows]


def save(folder: Path, card: Mapping[str, Any], graph: bytes, weights: Sequence[str] = ()) -> None:
    """`weights` are lines for solvers/dynamic/network.hpp, which checks them by itself."""
    files, body = {GRAPH: graph}, "\n".join(weights).encode()
    if weights:
        head = f"foamadapt-weights {FORMAT} {_checksum(WEIGHTS, body)}\n".encode()
        files[WEIGHTS] = head + body + b"\n"
    for name, data in files.items():
        (folder / name).write_bytes(data)
    sums = {name: _checksum(name, data) for name, data in files.items()}
    write_card(folder, {"format": FORMAT, **card, "checksums": sums})


def write_card(folder: Path, card: Mapping[str, Any]) -> None:
    (folder / CARD).write_text(sealed(card))


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path} is damaged: {cause}. Restore it, or train the model again.")


def _checksum(name: str, data: bytes) -> int:
    """Text counts word by word, so that other line ends or a byte-order mark do no harm."""
    words = b" ".join(data.removeprefix(b"\xef\xbb\xbf").split()) if name == WEIGHTS else data
    return zlib.crc32(words)


def _read(path: Path) -> bytes:
    if not os.path.isfile(path):
        raise InputError(f"{path} is missing. Give the whole folder that 'foamadapt train' wrote.")
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(data) > _MOST_BYTES:
        raise damaged(path, f"it is over {_MOST_BYTES // 10**6} MB")
    return data

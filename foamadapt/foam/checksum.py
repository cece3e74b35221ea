"""The checksum of a stored JSON record."""

import json
import zlib
from collections.abc import Mapping
from typing import Any


def of_values(values: Any) -> int:
    """Layout does not count, nor the order of keys, nor whether 1 is written as 1.0."""
    plain = json.loads(json.dumps(values), parse_int=float)
    return zlib.crc32(json.dumps(plain, sort_keys=True).encode())


def sealed(record: Mapping[str, Any]) -> str:
    """Return a record's text, with the checksum of its values added."""
    return json.dumps({**record, "checksum": of_values(record)}, indent=1) + "\n"

"""Reading wmake's Make/files and Make/options, for building where there is no wmake."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Recipe:
    """What a Make folder asks for, as compiler arguments."""

    sources: list[str]
    compile_flags: list[str]
    link_flags: list[str]


def read_recipe(files: Mapping[str, bytes], lib_src: Path) -> Recipe:
    """Read the Make folder among `files`: plain lists and assignments, with $(LIB_SRC) only.

    OpenFOAM's folders become system folders, so that the compiler warns about our code alone.
    """
    sources, _ = _statements(files["Make/files"])
    _, options = _statements(files["Make/options"])
    compile_flags = []
    for word in options["EXE_INC"]:
        folder = word.removeprefix("-I$(LIB_SRC)/")
        compile_flags += [word] if folder == word else ["-isystem", str(lib_src / folder)]
    return Recipe(sources, compile_flags, options.get("LIB_LIBS") or options["EXE_LIBS"])


def _statements(content: bytes) -> tuple[list[str], dict[str, list[str]]]:
    """Return the words that stand alone, and the words assigned to each variable."""
    text = re.sub(r"/\*.*?\*/|\\\n", " ", content.decode(), flags=re.DOTALL)
    words, variables = [], {}
    for line in text.splitlines():
        name, assigned, value = line.partition("=")
        if assigned:
            variables[name.strip()] = value.split()
        else:
            words += line.split()
    return words, variables

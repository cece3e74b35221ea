"""OpenFOAM's headers, taken from the source package where the binary package has none."""

import logging
import os
import shutil
import subprocess
import tarfile
from functools import partial
from pathlib import Path, PurePosixPath

from foamadapt.errors import InputError
from foamadapt.foam.cache import cached, digest
from foamadapt.foam.child import call
from foamadapt.foam.install import Installation

logger = logging.getLogger("foamadapt")

_INCLUDED = (".H", ".C", ".h", ".hpp", ".hxx", ".tcc", ".txx")  # templates are defined in .C too
_KEYRINGS = ("debian-archive-keyring.gpg", "ubuntu-archive-keyring.gpg")


def header_root(openfoam: Installation) -> Path:
    """Return the folder that wmake calls LIB_SRC, with an lnInclude folder for each library."""
    for place in ("src", f"include/OpenFOAM-{openfoam.version}/src"):  # the second is conda's
        if (openfoam.root / place / "OpenFOAM/lnInclude").is_dir():
            return openfoam.root / place
    if openfoam.package is None:
        raise InputError(
            f"The OpenFOAM in {openfoam.root} has no headers (src/OpenFOAM/lnInclude). Install "
            f"its development package, such as openfoam{openfoam.version}-dev."
        )
    return cached("headers", digest(openfoam.package), partial(_fetch, openfoam.package)) / "src"


def _fetch(version: str, folder: Path, log: Path) -> None:
    logger.info(
        "This OpenFOAM package has no headers: downloading its source with apt (45 MB, once)"
    )
    archive = _download(version, folder / "apt", log)
    logger.info("Unpacking OpenFOAM's headers")
    for library in _unpack(archive, folder):
        _link_headers(library)
    shutil.rmtree(folder / "apt")


def _download(version: str, folder: Path, log: Path) -> Path:
    """Fetch the source with apt state of our own, so that no root is needed and nothing changes."""
    (folder / "lists/partial").mkdir(parents=True)
    (folder / "cache").mkdir()
    (folder / "sources.list").write_text("".join(_source_lines()))
    apt = [
        "apt-get",
        *("-o", f"Dir::Etc::sourcelist={folder / 'sources.list'}"),
        *("-o", "Dir::Etc::sourceparts=-"),
        *("-o", f"Dir::State::lists={folder / 'lists'}"),
        *("-o", f"Dir::Cache={folder / 'cache'}"),
    ]
    # A repository without sources fails the update, and matters only if the download fails too.
    call([*apt, "update"], folder, log)
    failed = call([*apt, "source", "--download-only", f"openfoam={version}"], folder, log)
    archives = sorted(folder.glob("openfoam_*.orig.tar.*"))
    if failed or not archives:
        raise InputError(
            f"apt could not download the source of openfoam {version}, which has the headers. "
            f"Check that 'sudo apt-get update' works, then run again. Log: {log}"
        )
    return archives[0]


def _source_lines() -> list[str]:
    """Return a deb-src line for each of the distribution's repositories that apt is set to use."""
    # Without release information apt also lists the repositories whose lists were never fetched.
    fields = "$(REPO_URI) $(RELEASE) $(COMPONENT)"
    query = ["apt-get", "indextargets", "--no-release-info", "--format", fields]
    listing = subprocess.run(query, capture_output=True, text=True, check=False).stdout
    keyrings = [path for name in _KEYRINGS if (path := Path("/usr/share/keyrings", name)).is_file()]
    signed = f"[signed-by={','.join(map(str, keyrings))}] " if keyrings else ""
    return [
        f"deb-src {signed}{target}\n"
        for target in sorted(set(listing.splitlines()))
        if target.endswith((" main", " universe"))
    ]


def _unpack(archive: Path, folder: Path) -> list[Path]:
    """Write the archive's includable files under `folder`/src and return the libraries' folders."""
    libraries = []
    with tarfile.open(archive) as tar:
        for member in tar:
            parts = PurePosixPath(member.name).parts[1:]
            if parts[:1] != ("src",) or ".." in parts or not member.isfile():
                continue
            target = folder.joinpath(*parts)
            if parts[-2:] == ("Make", "files"):
                libraries.append(target.parents[1])
            elif target.suffix in _INCLUDED and (content := tar.extractfile(member)):
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_bytes(content.read())
    return libraries


def _link_headers(library: Path) -> None:
    links = library / "lnInclude"
    found = sorted(file for file in library.rglob("*") if file.suffix in _INCLUDED)
    files = [file for file in found if not file.is_symlink()]
    links.mkdir(parents=True, exist_ok=True)
    for file in files:
        link = links / file.name
        if not link.is_symlink():
            link.symlink_to(os.path.relpath(file, links))

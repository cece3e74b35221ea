"""STL and OBJ files as users save them."""

import gzip
import struct
import tracemalloc

import numpy as np
import pytest

from foamadapt.errors import InputError
from foamadapt.mesh import facets

CORNERS = np.array(
    [[(0, 0, 0), (1.5, 0, 0), (1.5, 2, -0.25)], [(0, 0, 0), (1.5, 2, -0.25), (0, 2, -0.25)]]
)
OBJ = "# Düse\nmtllib gone.mtl\nv 0 0 0\nv 1.5 0 0\nv 1.5 2 -2.5E-1\nv 0 2 -.25\nf 1 2 3\nf 1 3 4\n"


def solid(triangles, name="Düse"):
    lines = [f"solid {name}"]
    for corners in triangles.tolist():
        points = ["   vertex {} {} {}".format(*corner) for corner in corners]
        lines += [" facet normal 0 0 0", "  outer loop", *points, "  endloop", " endfacet"]
    return "\n".join([*lines, f"endsolid {name}", ""])


def binary(header=b"", count=2, corners=CORNERS):
    body = b"".join(struct.pack("<12fH", 0, 0, 0, *facet.ravel(), 0) for facet in corners)
    return header.ljust(80) + struct.pack("<I", count) + body


STL = solid(CORNERS)
GOOD = {
    "binary.stl": binary(),
    "binary.stlb": binary(),
    "binary called solid.STL": binary(b"solid part\nfacet normal"),
    "no count.stl": binary(count=0),
    "padded.stl": binary(b"solid") + b"\r\n",
    "binary.stl.gz": gzip.compress(binary()),
    "packed but not named so.stl": gzip.compress(STL.encode()),
    "capitals.stl": STL.upper().encode(),
    "two solids.stl": (solid(CORNERS[:1]) + solid(CORNERS[1:], "")).encode(),
    "textures.obj": OBJ.replace("f 1 2 3", "vn 0 0 1\nf 1/1/1 2/2/1 3//1 # top").encode(),
    "backwards.obj": OBJ.replace("f 1 3 4", "f -4 \\\n-2 -1").encode(),
    "plain.obj.gz": gzip.compress(OBJ.encode()),
} | {
    f"{encoding} {len(end)}{kind}": text.replace("\n", end).encode(encoding)
    for kind, text in ((".stl", STL), (".obj", OBJ))
    for encoding in ("utf-8-sig", "latin-1", "utf-16")
    for end in ("\r", "\r\n")
}
BAD = {
    "huge.stl": (binary(count=4_000_000_000), "claims 4,000,000,000 facets, but holds 2"),
    "short.stl": (binary(b"solid")[:-9], "claims 2 facets, but holds 1"),
    "nan.stl": (binary(corners=CORNERS * np.nan), "not finite"),
    "cut.stl": (STL[: STL.rindex(" facet")].encode(), "cut short"),
    "commas.stl": (STL.replace(".", ",").encode(), "line 4 .* decimal points"),
    "commas.obj": (OBJ.replace("1.5", "1,5").encode(), "line 4 .* decimal points"),
    "label.obj": (OBJ.replace("f 1 3 4", "f 1 3 999999999").encode(), "Export the file again"),
    "cut.obj.gz": (gzip.compress(OBJ.encode())[:-12], "cut short or damaged"),
    "empty.stl": (b"", "no facets"),
    "part.step": (b"ISO-10303-21;", "STL or OBJ"),
}


@pytest.mark.parametrize("name", GOOD)
def test_every_way_of_saving_gives_the_same_facets(tmp_path, name):
    (tmp_path / name).write_bytes(GOOD[name])
    np.testing.assert_array_equal(facets.read(tmp_path / name)[1], CORNERS)


@pytest.mark.parametrize("name", BAD)
def test_a_broken_file_is_refused_with_its_cause(tmp_path, name):
    data, cause = BAD[name]
    (tmp_path / name).write_bytes(data)
    with pytest.raises(InputError, match=f"--geometry .*{cause}"):
        facets.read(tmp_path / name)


def test_unpacking_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(facets, "MAX_BYTES", 1_000_000)
    (tmp_path / "bomb.stl.gz").write_bytes(gzip.compress(bytes(10_000_000)) * 20)
    tracemalloc.start()
    with pytest.raises(InputError, match="over 1 MB"):
        facets.read(tmp_path / "bomb.stl.gz")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10_000_000

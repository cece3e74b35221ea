#include "stored.H"
#include "versions.H"

#include "IFstream.H"
#include "OFstream.H"
#include "OSspecific.H"
#include "SHA1.H"
#include "StringStream.H"
#include "Time.H"
#include "labelIOList.H"

#include <numeric>

namespace Foam
{
namespace
{

constexpr label historyVersion = 2;
const char* const historyName = "foamadaptHistory";

fileName wholeFolder(const polyMesh& mesh, const fileName& instance)
{
    return mesh.time().rootPath() / mesh.time().globalCaseName() / instance / mesh.meshDir();
}

// Calls `read(stream, className)` after the file's header.
template <class Read>
void readFile(const polyMesh& mesh, const fileName& path, Read&& read)
{
    IFstream stream(path);
    IOobject header(path.name(), mesh.facesInstance(), mesh);
    if (!stream.good() || !header.readHeader(stream))
    {
        FatalErrorInFunction << "Cannot read " << path << '.' << exit(FatalError);
    }
    read(stream, header.headerClassName());
}

template <class Write>
void writeFile(const polyMesh& mesh, const word& name, const word& type, Write&& write)
{
    const fileName folder = wholeFolder(mesh, mesh.time().timeName());
    const fileName partial = folder / (name + ".partial");
    mkDir(folder);
    bool good = false;
    {
        OFstream stream(partial, FOAMADAPT_BINARY);
        IOobject(name, mesh.time().timeName(), polyMesh::meshSubDir, mesh)
            .writeHeader(stream, type);
        write(stream);
        stream << endl;
        good = stream.good();
    }
    if (!good || !mv(partial, folder / name))
    {
        FatalErrorInFunction << "Cannot write " << folder / name << exit(FatalError);
    }
}

string checksum(const startingMesh& start)
{
    SHA1 sum;
    const auto add = [&](const auto& list)
    { sum.append(reinterpret_cast<const char*>(list.data()), list.size() * sizeof(list[0])); };
    const core::Polyhedra& root = start.root;
    add(root.points), add(root.faces.offsets), add(root.faces.values), add(root.owner);
    add(root.neighbour), add(root.patchSizes), add(start.history);
    return sum.digest().str();
}

void setPoints(core::Polyhedra& root, const UList<point>& points)
{
    for (const point& p : points)
    {
        root.points.push_back(toCore(p));
    }
}

void setFaces(core::Polyhedra& root, const faceList& faces)
{
    for (const face& f : faces)
    {
        root.faces.append(f);
    }
}

startingMesh readHistory(const polyMesh& mesh)
{
    dictionary dict;
    readFile(mesh, historyFile(mesh), [&](Istream& stream, const word&) { dict.read(stream); });
    const label version = dict.get<label>("historyVersion");
    if (version < 1 || version > historyVersion)
    {
        throw std::runtime_error("Another version of foamadapt wrote it.");
    }
    const auto labels = [&](const word& name) { return toCore(dict.get<labelList>(name)); };
    startingMesh start;
    start.firstVersion = version == 1;
    core::Polyhedra& root = start.root;
    setPoints(root, dict.get<List<point>>("points"));
    root.faces = {labels("offsets"), labels("vertices")};
    root.owner = labels("owner");
    root.neighbour = labels("neighbour");
    root.patchSizes = labels("patchSizes");
    const std::vector<int> flags = labels("split");
    start.history.assign(flags.begin(), flags.end());
    if (dict.get<string>("checksum") != checksum(start))
    {
        throw std::runtime_error("It is damaged.");
    }
    return start;
}

core::Polyhedra readUndecomposed(const polyMesh& mesh)
{
    const fileName folder = wholeFolder(mesh, mesh.facesInstance());
    core::Polyhedra root;
    root.points = readWholePoints(mesh);
    readFile(mesh, folder / "faces",
             [&](Istream& stream, const word& type)
             {
                 if (type == "faceList")
                 {
                     return setFaces(root, faceList(stream));
                 }
                 root.faces.offsets = toCore(labelList(stream));
                 root.faces.values = toCore(labelList(stream));
             });
    readFile(mesh, folder / "owner",
             [&](Istream& stream, const word&) { root.owner = toCore(labelList(stream)); });
    readFile(mesh, folder / "neighbour",
             [&](Istream& stream, const word&) { root.neighbour = toCore(labelList(stream)); });
    readFile(mesh, folder / "boundary",
             [&](Istream& stream, const word&)
             {
                 for (const entry& patch : PtrList<entry>(stream))
                 {
                     root.patchSizes.push_back(patch.dict().get<label>("nFaces"));
                 }
             });
    return root;
}

} // namespace

fileName historyFile(const polyMesh& mesh)
{
    return wholeFolder(mesh, mesh.facesInstance()) / historyName;
}

std::vector<core::Point> readWholePoints(const polyMesh& mesh)
{
    core::Polyhedra whole;
    readFile(mesh, wholeFolder(mesh, mesh.pointsInstance()) / "points",
             [&](Istream& stream, const word&) { setPoints(whole, List<point>(stream)); });
    return whole.points;
}

startingMesh readStart(const polyMesh& mesh)
{
    startingMesh start;
    core::Polyhedra& root = start.root;
    if (isFile(historyFile(mesh)))
    {
        const std::string fault = faultOf([&] { start = readHistory(mesh); });
        if (!fault.empty())
        {
            FatalErrorInFunction << "Cannot use the history " << historyFile(mesh) << '.'
                                 << fault.c_str() << nl
                                 << "Delete it to take the mesh as it stands for a new start."
                                 << exit(FatalError);
        }
    }
    else if (Pstream::parRun())
    {
        const std::string fault = faultOf([&] { root = readUndecomposed(mesh); });
        if (!fault.empty())
        {
            FatalErrorInFunction << "Each rank needs the undecomposed mesh." << fault.c_str()
                                 << " Run reconstructParMesh." << exit(FatalError);
        }
    }
    else
    {
        setPoints(root, mesh.points());
        setFaces(root, mesh.faces());
        root.owner = toCore(mesh.faceOwner());
        root.neighbour = toCore(mesh.faceNeighbour());
        root.patchSizes = toCore(mesh.boundaryMesh().patchSizes());
    }
    for (const auto* cells : {&root.owner, &root.neighbour})
    {
        for (int c : *cells)
        {
            root.nCells = std::max(root.nCells, c + 1);
        }
    }
    return start;
}

void writeHistory(const polyMesh& mesh, const core::Whole& whole)
{
    const startingMesh start{whole.root(), whole.forest().history()};
    const core::Polyhedra& root = start.root;
    writeFile(mesh, historyName, "dictionary",
              [&](Ostream& stream)
              {
                  const auto put = [&](const char* name, const char* type, const auto& list)
                  { stream << name << " List<" << type << "> " << list << ";\n"; };
                  stream.writeEntry("historyVersion", historyVersion);
                  stream.writeEntry("checksum", checksum(start));
                  put("points", "vector", toFoam(root.points));
                  put("offsets", "label", toFoam(root.faces.offsets));
                  put("vertices", "label", toFoam(root.faces.values));
                  put("owner", "label", toFoam(root.owner));
                  put("neighbour", "label", toFoam(root.neighbour));
                  put("patchSizes", "label", toFoam(root.patchSizes));
                  put("split", "label",
                      toFoam(std::vector<int>(start.history.begin(), start.history.end())));
              });
}

void writeWholeMesh(const polyMesh& mesh, const core::Whole& whole, const rootZones& zones)
{
    const core::Polyhedra& all = whole.leaves().mesh;
    writeFile(mesh, "points", "vectorField", [&](Ostream& s) { s << toFoam(all.points); });
    writeFile(mesh, "faces", "faceCompactList",
              [&](Ostream& s) { s << toFoam(all.faces.offsets) << toFoam(all.faces.values); });
    writeFile(mesh, "owner", "labelList", [&](Ostream& s) { s << toFoam(all.owner); });
    writeFile(mesh, "neighbour", "labelList", [&](Ostream& s) { s << toFoam(all.neighbour); });
    writeFile(mesh, "boundary", "polyBoundaryMesh",
              [&](Ostream& stream)
              {
                  label start = all.neighbour.size();
                  stream << label(all.patchSizes.size()) << "\n(\n";
                  for (std::size_t i = 0; i < all.patchSizes.size(); ++i)
                  {
                      OStringStream text;
                      text.precision(17);
                      mesh.boundaryMesh()[i].write(text);
                      IStringStream entries(text.str());
                      dictionary patch(entries);
                      patch.set("nFaces", label(all.patchSizes[i]));
                      patch.set("startFace", std::exchange(start, start + all.patchSizes[i]));
                      stream.precision(17);
                      stream << mesh.boundaryMesh()[i].name() << patch;
                  }
                  stream << ')';
              });

    core::Part everything;
    const auto count = [](std::vector<int>& labels, std::size_t n)
    {
        labels.resize(n);
        std::iota(labels.begin(), labels.end(), 0);
    };
    count(everything.cells, all.nCells);
    count(everything.faces, all.owner.size());
    count(everything.points, all.points.size());
    everything.flipped.resize(all.owner.size());
    const rootZones::lists made = zones.on(mesh, whole, everything);
    const auto writeZones = [&](const word& name, const auto& list)
    {
        if (list.size())
        {
            writeFile(mesh, name, "regIOobject",
                      [&](Ostream& stream)
                      {
                          stream << list.size() << "\n(";
                          forAll(list, i)
                          {
                              list[i].writeDict(stream);
                          }
                          stream << ')';
                      });
        }
    };
    writeZones("cellZones", made.cells);
    writeZones("faceZones", made.faces);
    writeZones("pointZones", made.points);
}

bool writePatches(const polyMesh& mesh, const std::vector<label>& kept)
{
    polyBoundaryMesh patches(IOobject("boundary", mesh.time().timeName(), polyMesh::meshSubDir,
                                      mesh, IOobject::NO_READ, IOobject::NO_WRITE, false),
                             mesh, label(kept.size()));
    forAll(patches, i)
    {
        const polyPatch& patch = mesh.boundaryMesh()[kept[i]];
        patches.set(i, patch.clone(patches, i, patch.size(), patch.start()));
    }
    return patches.size() == mesh.boundaryMesh().size() || patches.write();
}

void writeAddressing(const polyMesh& mesh, const core::Part& part, label nPatches)
{
    const auto write = [&](const word& name, const labelList& labels)
    {
        labelIOList(IOobject(name + "ProcAddressing", mesh.time().timeName(), polyMesh::meshSubDir,
                             mesh, IOobject::NO_READ, IOobject::NO_WRITE, false),
                    labels)
            .write();
    };
    labelList faces = toFoam(part.faces), patches(nPatches);
    forAll(faces, f)
    {
        faces[f] = (part.flipped[f] ? -1 : 1) * (faces[f] + 1);
    }
    forAll(patches, i)
    {
        patches[i] = i < mesh.boundaryMesh().nNonProcessor() ? i : -1;
    }
    write("cell", toFoam(part.cells));
    write("face", faces);
    write("point", toFoam(part.points));
    write("boundary", patches);
}

} // namespace Foam

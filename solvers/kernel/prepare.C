#include "prepare.H"

#include "IOobjectList.H"
#include "OFstream.H"
#include "OSspecific.H"
#include "cellSet.H"
#include "faceSet.H"
#include "labelIOList.H"
#include "pointSet.H"
#include "polyMesh.H"

#include <fstream>

using namespace Foam;

namespace foamadapt
{
namespace
{

void writeHeader(Ostream& os, const word& type, const word& name)
{
    os << "FoamFile { version 2.0; format ascii; class " << type << "; object " << name << "; }\n";
}

void expand(const Time& runTime, const fileName& file, const fileName& target)
{
    IOobject header(file.name(), file.path(), runTime);
    autoPtr<ISstream> stream(fileHandler().NewIFstream(runTime.path() / file));
    if (!header.readHeader(*stream))
    {
        FatalIOErrorInFunction(*stream) << "No FoamFile header" << exit(FatalIOError);
    }
    const dictionary content(*stream);
    mkDir(target.path());
    OFstream os(target);
    os.precision(16);
    writeHeader(os, header.headerClassName(), file.name());
    content.write(os, false);
    os.flush();
    os.check("expand");
}

// For files that no solver may need: a fault in one is only logged.
template <class Action>
void attempt(Action&& action)
{
    FatalError.throwExceptions();
    FatalIOError.throwExceptions();
    try
    {
        action();
    }
    catch (const std::exception&)
    {
        Info << "Skipped it" << endl;
    }
    FatalError.dontThrowExceptions();
    FatalIOError.dontThrowExceptions();
}

template <class T>
void dump(const fileName& path, const std::vector<T>& values)
{
    std::ofstream file(path, std::ios::binary);
    file.write(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(values[0]));
    if (!file.flush())
    {
        FatalErrorInFunction << "Cannot write " << path << exit(FatalError);
    }
}

void dumpLabels(const fileName& path, const labelUList& labels)
{
    dump(path, std::vector<std::int32_t>(labels.begin(), labels.end()));
}

// A set may be left over from another mesh. OpenFOAM's own check of that aborts in newer releases.
template <class Set>
void dumpSets(const polyMesh& mesh, label size, const fileName& target)
{
    mkDir(target);
    const IOobjectList sets(mesh, mesh.facesInstance(), polyMesh::meshSubDir / "sets");
    for (const word& name : sets.sortedNames(Set::typeName))
    {
        attempt(
            [&]
            {
                const IOobject file(name, mesh.facesInstance(), polyMesh::meshSubDir / "sets", mesh,
                                    IOobject::MUST_READ);
                const labelList members(Set(file).sortedToc());
                if (members.empty() || (members.first() >= 0 && members.last() < size))
                {
                    dumpLabels(target / name, members);
                }
            });
    }
}

// snappyHexMesh's levels. They go stale when a mesh is renumbered, so they are only a hint.
void dumpLevels(const polyMesh& mesh, const word& name, const fileName& target)
{
    const IOobject file(name, mesh.facesInstance(), polyMesh::meshSubDir, mesh,
                        IOobject::MUST_READ);
    if (isFile(file.objectPath()))
    {
        attempt([&] { dumpLabels(target / name, labelIOList(file)); });
    }
}

void writeMesh(const polyMesh& mesh, const fileName& target)
{
    mkDir(target);
    std::vector<double> points;
    for (const point& p : mesh.points())
    {
        points.insert(points.end(), {p.x(), p.y(), p.z()});
    }
    std::vector<std::int32_t> offsets{0}, vertices;
    for (const face& f : mesh.faces())
    {
        vertices.insert(vertices.end(), f.begin(), f.end());
        offsets.push_back(static_cast<std::int32_t>(vertices.size()));
    }
    dump(target / "points", points);
    dump(target / "offsets", offsets);
    dump(target / "vertices", vertices);
    dumpLabels(target / "owner", mesh.faceOwner());
    dumpLabels(target / "neighbour", mesh.faceNeighbour());

    OFstream os(target / "boundary");
    os.precision(16);
    writeHeader(os, "dictionary", "boundary");
    for (const polyPatch& patch : mesh.boundaryMesh())
    {
        os.beginBlock(patch.name());
        patch.write(os);
        os.endBlock();
    }

    const auto dumpZones = [&](const auto& zones, const word& kind)
    {
        mkDir(target / kind);
        for (const auto& zone : zones)
        {
            dumpLabels(target / kind / zone.name(), zone);
#if OPENFOAM >= 2112
            if (!zone.inGroups().empty())
            {
                mkDir(target / "groups" / kind);
                OFstream(target / "groups" / kind / zone.name())() << flatOutput(zone.inGroups());
            }
#endif
        }
    };
    dumpZones(mesh.cellZones(), "cellZones");
    dumpZones(mesh.faceZones(), "faceZones");
    dumpZones(mesh.pointZones(), "pointZones");
    mkDir(target / "flipMaps");
    for (const faceZone& zone : mesh.faceZones())
    {
        const boolList& flips = zone.flipMap();
        dump(target / "flipMaps" / zone.name(),
             std::vector<std::uint8_t>(flips.begin(), flips.end()));
    }
    dumpSets<cellSet>(mesh, mesh.nCells(), target / "cellSets");
    dumpSets<faceSet>(mesh, mesh.nFaces(), target / "faceSets");
    dumpSets<pointSet>(mesh, mesh.nPoints(), target / "pointSets");
    dumpLevels(mesh, "cellLevel", target);
    dumpLevels(mesh, "pointLevel", target);
}

} // namespace

void prepare(const Time& runTime, const fileName& target)
{
    std::ifstream wanted(target / "wanted");
    for (std::string kind, file; wanted >> kind >> file;)
    {
        Info << "Reading " << file.c_str() << endl;
        if (kind == "mesh")
        {
            writeMesh(polyMesh(IOobject(polyMesh::defaultRegion, runTime.constant(), runTime,
                                        IOobject::MUST_READ)),
                      target / "mesh");
        }
        else if (kind == "needed")
        {
            expand(runTime, file, target / file);
        }
        else
        {
            attempt([&] { expand(runTime, file, target / file); });
        }
    }
}

} // namespace foamadapt

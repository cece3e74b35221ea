#include "prepare.H"

#include "IOobjectList.H"
#include "OFstream.H"
#include "OSspecific.H"
#include "polyMesh.H"

using namespace Foam;

namespace foamadapt
{
namespace
{

void writeHeader(Ostream& os, const word& type, const word& name)
{
    os << "FoamFile { version 2.0; format ascii; class " << type << "; object " << name << "; }\n";
}

void expand(const IOobject& source, const word& type, const fileName& target)
{
    IOobject header(source);
    const fileName path(header.localFilePath(type));
    autoPtr<ISstream> stream(fileHandler().NewIFstream(path));
    if (!header.readHeader(*stream))
    {
        FatalIOErrorInFunction(*stream) << "No FoamFile header" << exit(FatalIOError);
    }
    const dictionary content(*stream);
    mkDir(target.path());
    OFstream os(target);
    os.precision(16);
    writeHeader(os, type, header.name());
    content.write(os, false);
}

template <class T>
void dump(const fileName& path, const std::vector<T>& values)
{
    std::ofstream(path, std::ios::binary)
        .write(reinterpret_cast<const char*>(values.data()), values.size() * sizeof(values[0]));
}

void dumpLabels(const fileName& path, const labelUList& labels)
{
    dump(path, std::vector<std::int32_t>(labels.begin(), labels.end()));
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
        }
    };
    dumpZones(mesh.cellZones(), "cellZones");
    dumpZones(mesh.faceZones(), "faceZones");
    dumpZones(mesh.pointZones(), "pointZones");
}

} // namespace

void prepare(const Time& runTime, const fileName& target)
{
    const polyMesh mesh(
        IOobject(polyMesh::defaultRegion, runTime.timeName(), runTime, IOobject::MUST_READ));
    writeMesh(mesh, target / "mesh");

    for (const fileName& folder : {fileName(runTime.system()), fileName(runTime.constant())})
    {
        for (const char* name : {"controlDict", "fvSchemes", "fvSolution", "fvOptions",
                                 "transportProperties", "turbulenceProperties", "MRFProperties"})
        {
            const IOobject source(name, folder, runTime);
            if (isFile(source.objectPath()))
            {
                expand(source, "dictionary", target / folder / name);
            }
        }
    }

    const IOobjectList fields(mesh, runTime.timeName());
    for (const word& name : fields.sortedNames())
    {
        const word& type = fields[name]->headerClassName();
        if (type.find("vol") == 0 && type.find("::") == word::npos)
        {
            expand(*fields[name], type, target / "0" / name);
        }
    }
}

} // namespace foamadapt

#include "query.H"

#include "IFstream.H"
#include "OFstream.H"
#include "forceCoeffs.H"
#include "fvMesh.H"
#include "pointFields.H"
#include "pointMesh.H"

#include <functional>
#include <map>
#include <memory>

using namespace Foam;

namespace foamadapt
{
namespace
{

// A mesh with no cells, and the names and groups of the question's `patches`.
std::unique_ptr<fvMesh> boundaryOf(const Time& runTime, const dictionary& question)
{
    auto mesh =
        std::make_unique<fvMesh>(IOobject(fvMesh::defaultRegion, runTime.constant(), runTime),
                                 pointField(), faceList(), labelList(), labelList());
    List<polyPatch*> patches;
    for (const entry& patch : question.subDict("patches"))
    {
        patches.append(new polyPatch(patch.keyword(), patch.dict(), patches.size(),
                                     mesh->boundaryMesh(), polyPatch::typeName));
    }
    mesh->addFvPatches(patches);
    return mesh;
}

labelList patchSet(const fvMesh& mesh, const dictionary& dict, const word& key)
{
    return mesh.boundaryMesh().patchSet(dict.get<wordRes>(key), false).sortedToc();
}

// Each entry of `boundaryField` has a `patchType` of its own, which tells who took it.
wordList conditions(const fvMesh& mesh, const dictionary& question)
{
    const pointScalarField field(IOobject("field", mesh.time().timeName(), mesh),
                                 pointMesh::New(mesh), question.subDict("field"));
    wordList taken;
    for (const pointPatchScalarField& patch : field.boundaryField())
    {
        taken.append(patch.patchType());
    }
    return taken;
}

struct Coefficients : functionObjects::forceCoeffs
{
    using forceCoeffs::forceCoeffs;

    void describe(Ostream& os) const
    {
#if OPENFOAM >= 2112
        const coordinateSystem& axes = *coordSysPtr_;
#else
        const coordinateSystem& axes = coordSys_;
#endif
        os.writeEntry("origin", axes.origin());
        os.writeEntry("drag", axes.e1());
        os.writeEntry("pitch", axes.e2());
        os.writeEntry("lift", axes.e3());
        os.writeEntry("p", pName_);
        os.writeEntry("U", UName_);
        os.writeEntry("rho", rhoName_);
        os.writeEntry("rhoInf", rhoRef_);
        os.writeEntry("pRef", pRef_);
        os.writeEntry("porosity", Switch(bool(porosity_)));
        os.writeEntry("directForceDensity", Switch(bool(directForceDensity_)));
    }
};

void coefficients(const Time& runTime, const dictionary& question, Ostream& os)
{
    const auto mesh = boundaryOf(runTime, question);
    const dictionary& settings = question.subDict("settings");
    Coefficients("forceCoeffs", runTime, settings).describe(os);
    os.writeEntry("patches", patchSet(*mesh, settings, "patches"));
    for (const word key : {"magUInf", "lRef", "Aref"})
    {
        os.writeEntry(key, settings.get<scalar>(key));
    }
}

labelList cellsAt(const Time& runTime, const List<point>& points)
{
    const polyMesh mesh(
        IOobject(polyMesh::defaultRegion, runTime.constant(), runTime, IOobject::MUST_READ));
    labelList cells;
    for (const point& place : points)
    {
        cells.append(mesh.findCell(place));
    }
    return cells;
}

} // namespace

void query(const Time& runTime)
{
    const dictionary question(IFstream(runTime.path() / "question")());
    OFstream os(runTime.path() / "answer");
    os.precision(17);
    const std::map<std::string, std::function<void()>> answers{
        {"switch", [&] { os.writeEntry("on", Switch(question.get<bool>("value"))); }},
        {"patchSet", [&]
         { os.writeEntry("patches", patchSet(*boundaryOf(runTime, question), question, "keys")); }},
        {"conditions",
         [&] { os.writeEntry("taken", conditions(*boundaryOf(runTime, question), question)); }},
        {"forceCoeffs", [&] { coefficients(runTime, question, os); }},
        {"cells",
         [&] { os.writeEntry("cells", cellsAt(runTime, question.get<List<point>>("points"))); }},
    };
    answers.at(question.get<word>("ask"))();
}

} // namespace foamadapt

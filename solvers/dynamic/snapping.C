#include "snapping.H"
#include "adaptiveFvMesh.H"
#include "geometryFile.H"

#include "core/curving/curving.hpp"
#include "core/curving/rounding.hpp"

#include "OSspecific.H"
#include "wedgePolyPatch.H"

namespace Foam
{
namespace
{

scalar longestEdge(const core::Polyhedra& root, int face, const vector& resolved)
{
    const core::Row v = root.faces[face];
    scalar most = 0;
    for (int i = 0; i < v.size(); ++i)
    {
        const vector edge = toFoam(root.points[v[i]]) - toFoam(root.points[v[(i + 1) % v.size()]]);
        most = max(most, mag(cmptMultiply(edge, resolved)));
    }
    return most;
}

std::shared_ptr<core::Triangles> readTriangles(const fileName& path, scalar size)
{
    const std::unique_ptr<triSurface> surface = readSurface(path, size);
    std::vector<core::Triangles::Triangle> triangles;
    std::vector<core::Point> corners;
    for (const labelledTri& facet : *surface)
    {
        const auto corner = [&](int i) { return toCore(surface->points()[facet[i]]); };
        triangles.push_back({corner(0), corner(1), corner(2)});
        corners.insert(corners.end(), triangles.back().begin(), triangles.back().end());
    }
    if (triangles.empty())
    {
        throw std::runtime_error("the surface in 'snap' has no facets. Export it again");
    }
    return std::make_shared<core::Triangles>(std::move(triangles), core::writtenRounding(corners));
}

} // namespace

labelHashSet patchesNamed(const polyMesh& mesh, const dictionary& dict, const word& entry)
{
    const polyBoundaryMesh& patches = mesh.boundaryMesh();
    labelHashSet found;
    for (const wordRe& name : dict.getOrDefault<wordRes>(entry, {}))
    {
        labelHashSet matches = patches.patchSet(List<wordRe>(1, name), false, true);
        matches.filterKeys([&](label i) { return !polyPatch::constraintType(patches[i].type()); });
        if (matches.empty())
        {
            FatalIOErrorInFunction(dict)
                << "'" << entry << "' names " << name << ", which is no wall or plain patch. The "
                << "mesh has " << flatOutput(patches.names()) << exit(FatalIOError);
        }
        found |= matches;
    }
    return found;
}

core::Whole::Curve readSnap(const polyMesh& mesh, const dictionary& dict,
                            const core::Polyhedra& root, const std::vector<core::PatchRole>& roles,
                            const vector& resolved)
{
    if (!dict.found("snap"))
    {
        return {};
    }
    const dictionary& snap = dict.subDict("snap");
    expectOnly(snap, {"patches", "surface"});
    snap.get<wordRes>("patches");
    const fileName surface =
        snap.found("surface") ? pathInCase(mesh, snap.get<fileName>("surface")) : fileName();
    if (!surface.empty() && !isFile(surface))
    {
        FatalIOErrorInFunction(snap) << "There is no file " << surface << exit(FatalIOError);
    }

    // The solver's fields are on the starting mesh as it is, so its points stay.
    core::CurvingInput input{root, roles, {}, toCore(resolved), {}, false};
    const labelHashSet patches = patchesNamed(mesh, snap, "patches");
    scalar size = GREAT; // of the smallest face to be curved
    for (int i = 0; i < core::count(roles); ++i)
    {
        const bool wedge = isA<wedgePolyPatch>(mesh.boundaryMesh()[i]);
        input.shapes.push_back(patches.found(i) ? core::PatchShape::free
                               : wedge          ? core::PatchShape::wedge
                                                : core::PatchShape::straight);
        for (int f : patches.found(i) ? core::facesOf(root, i) : std::vector<int>())
        {
            size = min(size, longestEdge(root, f, resolved));
        }
    }
    input.boundary.triangles = surface.empty() ? nullptr : readTriangles(surface, size);
    const core::CurvingFit fit = core::fitCurving(input);
    if (fit.missed)
    {
        throw std::runtime_error("no face of the patches in 'snap' lies on its surface. "
                                 "Check the surface's units");
    }
    if (fit.abandoned)
    {
        Warning << "Curving the boundary would spoil cells, so all its faces stay flat." << endl;
    }
    const auto curving = fit.curving;
    const auto flat = [&](double sag) { return sag <= 1e-9 * size; };
    if (!curving || std::all_of(curving->sag().begin(), curving->sag().end(), flat))
    {
        return {};
    }
    return [curving, known = std::vector<core::Point>()](const core::Forest& forest, bool fresh,
                                                         core::Leaves& leaves) mutable
    {
        known.resize(fresh ? 0 : known.size());
        curving->apply(forest, leaves, known);
    };
}

} // namespace Foam

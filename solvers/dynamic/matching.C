// Finds the mesh that the solver has read in the whole mesh.
#include "nearest.H"
#include "stored.H"

namespace Foam
{
namespace
{

// The member of `labels` whose point is nearest to `p`.
template <class Labels>
int nearestOf(const Labels& labels, const std::vector<core::Point>& points, const point& p)
{
    return *std::min_element(
        labels.begin(), labels.end(), [&](int a, int b)
        { return magSqr(toFoam(points[a]) - p) < magSqr(toFoam(points[b]) - p); });
}

} // namespace

bool findPart(const polyMesh& mesh, const core::Polyhedra& whole, core::Part& part)
{
    const core::Geometry geometry = core::measure(whole);
    const nearestPoint nearest(toFoam(geometry.cellCentres));
    labelField found(whole.nCells, 0);
    part = {};
    for (const point& centre : mesh.cellCentres())
    {
        part.cells.push_back(nearest(centre));
        found[part.cells.back()] = 1;
    }
    reduceMax(found);
    if (min(found) == 0 || returnReduce(mesh.nCells(), sumOp<label>()) != whole.nCells)
    {
        return false;
    }

    const std::vector<int> local = core::placesOf(part.cells, whole.nCells);
    std::vector<std::vector<int>> cellFaces(mesh.nCells());
    for (const auto* cells : {&whole.owner, &whole.neighbour})
    {
        for (std::size_t f = 0; f < cells->size(); ++f)
        {
            if (local[(*cells)[f]] >= 0)
            {
                cellFaces[local[(*cells)[f]]].push_back(f);
            }
        }
    }
    bool same = true;
    part.points.resize(mesh.nPoints());
    forAll(mesh.faces(), f)
    {
        const label owner = mesh.faceOwner()[f];
        const point& centre = mesh.faceCentres()[f];
        const int twin = nearestOf(cellFaces[owner], geometry.faceCentres, centre);
        part.faces.push_back(twin);
        part.flipped.push_back(whole.owner[twin] != part.cells[owner]);
        same = same && whole.faces[twin].size() == mesh.faces()[f].size();
        for (const label p : mesh.faces()[f])
        {
            const point& at = mesh.points()[p];
            part.points[p] = nearestOf(whole.faces[twin], whole.points, at);
            same = same && mag(toFoam(whole.points[part.points[p]]) - at) < 0.2 * mag(at - centre);
        }
    }

    const polyBoundaryMesh& patches = mesh.boundaryMesh();
    part.patchSizes = toCore(patches.patchSizes());
    int start = whole.neighbour.size();
    for (std::size_t i = 0; i < whole.patchSizes.size(); start += whole.patchSizes[i++])
    {
        forAll(patches[i], k)
        {
            const int twin = part.faces[patches[i].start() + k];
            same = same && twin >= start && twin < start + whole.patchSizes[i];
        }
    }
    return returnReduce(same, andOp<bool>());
}

} // namespace Foam

// Boundary curving: puts the new points of a refined mesh on the true boundary, and moves those
// nearby with them, so that thin wall cells do not fold.
//
// A point's displacement depends only on where it lies among the starting points. So all
// refinements of one starting mesh are samples of one curved mesh.
#pragma once

#include "../forest.hpp"
#include "search.hpp"

#include <functional>
#include <memory>

namespace foamadapt
{

constexpr double degree = 3.14159265358979323846 / 180;
constexpr double featureAngle = 50 * degree; // a turn that is always a corner
constexpr double kinkRatio = 4;              // so is a turn this many times its neighbours'
constexpr double onSurface = 0.05;  // a face's corners are within this fraction of its size
constexpr double nearSurface = 0.3; // and its centre within this

// What a patch means for curving. foamadapt/mesh/curving.py has the same numbers.
enum class PatchShape : int
{
    free,
    symmetry,   // no fit reaches across its border in 3D
    constraint, // a symmetry plane or a cyclic, which is not curved in 3D
    wedge,
    empty,
    straight // not to be curved
};

// The true boundary. Where it says nothing, a smooth fit through the starting points stands in.
struct TrueBoundary
{
    std::shared_ptr<const Triangles> triangles;

    // Exact curves in 2D, in the plane's coordinates. `gaps` turns points into the vectors to the
    // curves, and without it all edges lie on them. `offsets` turns (t, 0, 0) into the vector from
    // the point at t, from 0 to 1, along an edge of the outline.
    std::function<void(std::vector<Point>&)> gaps;
    std::function<void(const std::vector<int>& edges, std::vector<Point>&)> offsets;
};

struct CurvingInput
{
    const Polyhedra& root;
    std::vector<PatchRole> roles;
    std::vector<PatchShape> shapes;
    Point resolved; // as in quality.hpp
    TrueBoundary boundary;
    bool moveStart; // onto the true boundary; if not, new points are as far off it as their parents

    // The boundary faces without the front and back of a 2D mesh, and the patch of each.
    std::pair<std::vector<int>, std::vector<int>> sideFaces() const;
};

class Curving
{
public:
    virtual ~Curving() = default;

    // Curves straight-edged leaves. The starting points keep their places. `known` saves work from
    // one call to the next, and must be emptied for another forest.
    void apply(const Forest& forest, Leaves& leaves, std::vector<Point>& known) const;

    // Where a mean of starting points goes, each with a weight. Only in 3D.
    virtual Point at(const std::vector<std::pair<int, double>>&) const { return {NAN, NAN, NAN}; }

    // How far the true boundary lies off each of the `faces`.
    virtual const std::vector<double>& sag() const = 0;

    // The fraction of the curved boundary that is curved less than its due, to spare cells.
    virtual double eased() const { return 0; }

    std::vector<int> faces;

protected:
    explicit Curving(const CurvingInput& input);

    // Of some new points of the leaves.
    virtual std::vector<Point> displacements(const Forest& forest, const Leaves& leaves,
                                             const std::vector<int>& points) const = 0;

    // Turns the displacements of all points into vectors in space.
    virtual void lift(const Polyhedra&, std::vector<Point>&) const {}

    // Gives the two halves of each cyclic the mean of their displacements.
    void matchCyclics(const Polyhedra& mesh, std::vector<Point>& shifts) const;

    const int nRootPoints_;
    const std::vector<PatchRole> roles_;
};

struct CurvingFit
{
    std::shared_ptr<const Curving> curving; // null if edges stay straight
    std::vector<Point> points;              // of the starting mesh, from which the forest grows
    std::vector<double> sizes; // of the faces on the given boundary; of all if it is `missed`
    bool missed = false;       // no face lies on the given boundary
    bool abandoned = false;    // any curving would spoil cells
};

CurvingFit fitCurving(const CurvingInput& input);

// Its two cases.
CurvingFit fitPlanar(const CurvingInput& input);
CurvingFit fitSolid(const CurvingInput& input);

// The faces of a patch.
std::vector<int> facesOf(const Polyhedra& mesh, int patch);

// Extends values on the starting points to all points of a forest, as positions are extended.
template <class Value>
std::vector<Value> interpolate(const Forest& forest, std::vector<Value> values)
{
    const Lists& parents = forest.pointParents();
    for (int p = 0; p < parents.size(); ++p)
    {
        Value sum{};
        for (int parent : parents[p])
        {
            sum += values[parent];
        }
        values.push_back((1.0 / parents[p].size()) * sum);
    }
    return values;
}

} // namespace foamadapt

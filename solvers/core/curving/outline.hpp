// The boundary of a 2D mesh or a wedge as chains of edges, and a smooth curve through its points.
#pragma once

#include "curving.hpp"

#include <mutex>

namespace foamadapt
{

// The mid-plane. Its own coordinates are points whose last component is zero.
struct Plane
{
    explicit Plane(const CurvingInput& input);

    Point flatten(const Point& p) const { return {p[(across + 1) % 3], p[(across + 2) % 3], 0}; }
    Point unflatten(const Point& p) const
    {
        return {p[(5 - across) % 3], p[(6 - across) % 3], p[(7 - across) % 3]};
    }

    int across;
    double middle, slack; // rounding may take a point `slack` from the middle
};

// One edge for each side face, running with the fluid on its left.
struct Outline
{
    explicit Outline(const CurvingInput& input);

    int size() const { return count(start); }
    double length(int e) const { return norm(end[e] - start[e]); }
    Point tangent(int e) const { return unit(end[e] - start[e]); }
    Point inward(int e) const { return cross({0, 0, 1}, tangent(e)); }

    // The vector from the point at `t`, from 0 to 1, along an edge to the curve. The curvature is
    // interpolated as a cubic through four points would have it, so the fit is of fourth order, and
    // exact for circles and straight lines.
    Point offset(int e, double t) const;

    Plane plane;
    std::vector<Point> start, end;
    std::vector<int> before, after; // the next edges; -1 past a corner

    // Of the circle through each start and its two neighbours; positive where the fluid is convex.
    std::vector<double> curvature;
};

// Each curved edge displaces the points in a box that stands on it. All is in the plane.
class PlanarCurving : public Curving
{
public:
    PlanarCurving(const CurvingInput& input, CurvingFit& fit);

    const std::vector<double>& sag() const override;

    // The vectors from the points at `t` along some edges to the true boundary.
    std::vector<Point> offsets(const std::vector<int>& edges, const std::vector<double>& t) const;

    // The displacements of points in the fluid, or up to `reach` boxes outside it.
    std::vector<Point> inside(const std::vector<Point>& points, double reach = 0) const;

    Outline outline;

private:
    std::vector<Point> gaps(std::vector<Point> points) const;
    void findGiven(CurvingFit& fit);
    void moveStart(const Polyhedra& root, std::vector<Point>& points);
    std::vector<Point> displacements(const Forest& forest, const Leaves& leaves,
                                     const std::vector<int>& points) const override;
    void lift(const Polyhedra& mesh, std::vector<Point>& shifts) const override;

    const TrueBoundary boundary_;
    const std::vector<PatchShape> shapes_;
    std::vector<char> straight_, given_;   // of each edge: not curved, or on the true boundary
    std::vector<Point> startGap_, endGap_; // from there to the ends of each edge, unless they move
    std::vector<int> boundaryPoints_;      // of the starting mesh

    // Found on first use, since the caller's exact curves need the outline.
    mutable std::recursive_mutex mutex_;
    mutable std::vector<double> sag_;
    mutable std::vector<Point> atStart_;
};

} // namespace foamadapt

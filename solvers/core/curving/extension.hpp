// Extends a motion of a 3D boundary along its normals to the points near it.
#pragma once

#include "search.hpp"

namespace foamadapt
{

// Labels, each with a weight.
using Weights = std::vector<std::pair<int, double>>;

class Extension
{
public:
    // A fan of sheets.hpp is felt as far as its `depth`. Those that are `moving` drive the motion,
    // and those that are `pinned` never leave their planes.
    struct Fan
    {
        int point;
        Point normal;
        double depth;
        bool moving, pinned;
    };

    Extension(const std::vector<Point>& points, std::vector<Fan> all);

    // The nearest of some fans to each of some points, with a weight that fades over its depth.
    Weights nearest(const std::vector<Point>& points, const std::vector<int>& labels,
                    const std::vector<int>& some) const;

    // The vector of each near point, given each fan's speed along its normal.
    std::vector<Point> extend(const std::vector<double>& speeds) const;

    const std::vector<Fan> fans;
    std::vector<int> near;     // the points that feel a moving fan
    std::vector<int> row;      // of each point in `near`, or -1
    std::vector<Weights> felt; // the fans of each near point: at most one for each way they face

private:
    // At a boundary point: the inverse of the sum of n n, and the projections onto the span of its
    // normals and into its pinned planes.
    struct Wall
    {
        Tensor inverse, span, free;
    };

    std::vector<int> wallAt_; // of each point, or -1
    std::vector<Wall> walls_;
};

} // namespace foamadapt

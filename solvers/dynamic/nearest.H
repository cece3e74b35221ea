// Finds the nearest of a cloud of points.
#pragma once

#include "indexedOctree.H"
#include "treeDataPoint.H"

namespace Foam
{

class nearestPoint
{
public:
    explicit nearestPoint(pointField points)
        : points_(std::move(points)), tree_(treeDataPoint(points_), box(points_), 12, 10, 3)
    {
    }

    label operator()(const point& p) const { return tree_.findNearest(p, sqr(GREAT)).index(); }

private:
    // Lopsided, so that the tree's planes miss the rows of a regular mesh.
    static treeBoundBox box(const pointField& points)
    {
        const boundBox tight(points, false);
        const vector margin = (1e-3 * tight.mag() + ROOTSMALL) * vector(1, 1.1, 1.2);
        return treeBoundBox(tight.min() - margin, tight.max() + 1.7 * margin);
    }

    const pointField points_;
    const indexedOctree<treeDataPoint> tree_;
};

} // namespace Foam

// What checkMesh measures of one face.
#pragma once

#include "polyhedra.hpp"

namespace foamadapt
{

struct FaceQuality
{
    double orthogonality; // a cosine
    double skewness;      // how far the line of centres misses the face's centre, over its reach
    double height;        // of the owner's centre under the face
    double gap;           // between the two centres along the normal; the height on the boundary
};

inline FaceQuality inspectFace(const Polyhedra& mesh, const Geometry& g, int f)
{
    constexpr double tiny = 1e-150;
    const bool internal = f < static_cast<int>(mesh.neighbour.size());
    const Point &centre = g.faceCentres[f], &own = g.cellCentres[mesh.owner[f]];
    const Point normal = (1 / (norm(g.faceAreas[f]) + tiny)) * g.faceAreas[f], arm = centre - own;
    const double height = dot(normal, arm);
    const Point step = internal ? g.cellCentres[mesh.neighbour[f]] - own : height * normal;
    const double gap = dot(normal, step);
    const Point miss = arm - (height / (gap + tiny)) * step;
    const double distance = norm(miss);
    double reach = (internal ? 0.2 : 0.4) * norm(step) * distance;
    for (int p : mesh.faces[f])
    {
        reach = std::max(reach, std::abs(dot(miss, mesh.points[p] - centre)));
    }
    return {gap / (norm(step) + tiny), distance * distance / (reach + tiny), height, gap};
}

} // namespace foamadapt

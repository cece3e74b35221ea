#include "quality.hpp"
#include "faceQuality.hpp"

namespace foamadapt
{
namespace
{

constexpr double tiny = 1e-150;

// `sides` is the cell's area as seen along each axis, front and back together.
double aspectRatio(const Point& sides, double volume, const Point& resolved)
{
    double least = HUGE_VAL, most = 0;
    for (int d = 0; d < 3; ++d)
    {
        least = resolved[d] > 0 ? std::min(least, sides[d]) : least;
        most = resolved[d] > 0 ? std::max(most, sides[d]) : most;
    }
    const double cube = std::cbrt(std::max(volume, tiny));
    const double bulk = dot(resolved, resolved) == 3 ? dot(sides, resolved) / (6 * cube * cube) : 0;
    return std::max(most / (least + tiny), bulk);
}

} // namespace

Quality inspect(const Polyhedra& mesh, const Point& resolved)
{
    const Geometry g = measure(mesh);
    const int nInternal = static_cast<int>(mesh.neighbour.size());
    Quality q;
    q.folded.resize(mesh.nCells);
    q.skewness.resize(mesh.nCells);
    q.slant.resize(mesh.nCells);
    q.stretch.resize(nInternal);
    std::vector<Point> sides(mesh.nCells);
    for (int f = 0; f < mesh.faces.size(); ++f)
    {
        const bool internal = f < nInternal;
        const int cells[] = {mesh.owner[f], internal ? mesh.neighbour[f] : -1};
        const Point &centre = g.faceCentres[f], &area = g.faceAreas[f];
        const FaceQuality face = inspectFace(mesh, g, f);
        double radius = 0;
        for (int p : mesh.faces[f])
        {
            const Point spoke = mesh.points[p] - centre;
            const Point flat{spoke[0] * resolved[0], spoke[1] * resolved[1],
                             spoke[2] * resolved[2]};
            radius = std::max(radius, dot(flat, flat));
        }
        const auto skewness = static_cast<float>(face.skewness);
        const auto slant = static_cast<float>(1 - face.orthogonality);
        for (int side = 0; side <= internal; ++side)
        {
            const int c = cells[side];
            q.folded[c] |= !((side ? -1 : 1) * dot(area, centre - g.cellCentres[c]) > 0);
            q.skewness[c] = std::max(q.skewness[c], skewness);
            q.slant[c] = std::max(q.slant[c], slant);
            sides[c] = sides[c] + Point{std::abs(area[0]), std::abs(area[1]), std::abs(area[2])};
        }
        if (internal)
        {
            q.stretch[f] = static_cast<float>(2 * std::sqrt(radius) / (face.gap + tiny));
        }
    }
    for (int c = 0; c < mesh.nCells; ++c)
    {
        q.aspect.push_back(static_cast<float>(aspectRatio(sides[c], g.cellVolumes[c], resolved)));
    }
    return q;
}

} // namespace foamadapt

#include "guard.hpp"
#include "../faceQuality.hpp"

namespace foamadapt
{
namespace
{

constexpr double leastOrthogonality = 0.42261826174069944; // 65 degrees
constexpr double mostSkewness = 2.5, failingSkewness = 4;  // the second is checkMesh's

// The cell across a face from its owner; on the boundary the owner itself.
int across(const Polyhedra& mesh, int f)
{
    return f < count(mesh.neighbour) ? mesh.neighbour[f] : mesh.owner[f];
}

} // namespace

std::vector<std::uint8_t> cellsAt(const Polyhedra& mesh, const std::vector<char>& points)
{
    std::vector<std::uint8_t> cells(mesh.nCells);
    for (int f = 0; f < mesh.faces.size(); ++f)
    {
        if (std::any_of(mesh.faces[f].begin(), mesh.faces[f].end(),
                        [&](int p) { return points[p]; }))
        {
            cells[mesh.owner[f]] = cells[across(mesh, f)] = 1;
        }
    }
    return cells;
}

QualityGuard::QualityGuard(Polyhedra mesh, const std::vector<char>& moved) : mesh_(std::move(mesh))
{
    const std::vector<std::uint8_t> cells = cellsAt(mesh_, moved);
    const Geometry geometry = measure(mesh_);
    double worstCosine = 1, worstSkewness = 0;
    for (int f = 0; f < mesh_.faces.size(); ++f)
    {
        if (cells[mesh_.owner[f]] && cells[across(mesh_, f)])
        {
            limits_.push_back(rate(geometry, f));
            worstCosine = std::min(worstCosine, limits_.back().orthogonality);
            raise(worstSkewness, limits_.back().skewness);
        }
    }
    // A face that is poor already may get a little worse, but hardly worse than the worst.
    for (auto& [face, cosine, skewness, behind, ahead] : limits_)
    {
        cosine =
            std::max(cosine - 0.1 * std::abs(cosine), worstCosine - 0.05 * std::abs(worstCosine));
        cosine = std::min(cosine, leastOrthogonality);
        const double cap = skewness < failingSkewness ? failingSkewness : HUGE_VAL;
        skewness = std::max(std::min({1.1 * skewness, 1.02 * worstSkewness, cap}), mostSkewness);
        behind *= behind > 0 ? 0.3 : 1.001;
        ahead *= ahead > 0 ? 0.3 : 1.001;
    }
}

QualityGuard::Limit QualityGuard::rate(const Geometry& geometry, int face) const
{
    const FaceQuality q = inspectFace(mesh_, geometry, face);
    return {face, q.orthogonality, q.skewness, q.height,
            face < count(mesh_.neighbour) ? q.gap - q.height : q.height};
}

std::vector<char> QualityGuard::spoilt(const std::vector<Point>& points)
{
    mesh_.points = points;
    const Geometry geometry = measure(mesh_);
    std::vector<char> cells(mesh_.nCells), flags(points.size());
    for (const Limit& limit : limits_)
    {
        const Limit now = rate(geometry, limit.face);
        if (now.orthogonality < limit.orthogonality || now.skewness > limit.skewness ||
            now.behind < limit.behind || now.ahead < limit.ahead)
        {
            cells[mesh_.owner[limit.face]] = cells[across(mesh_, limit.face)] = true;
        }
    }
    for (int f = 0; f < mesh_.faces.size(); ++f)
    {
        for (int p : mesh_.faces[f])
        {
            flags[p] |= cells[mesh_.owner[f]] | cells[across(mesh_, f)];
        }
    }
    return flags;
}

} // namespace foamadapt

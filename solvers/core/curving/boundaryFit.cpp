#include "boundaryFit.hpp"
#include "sheets.hpp"

namespace foamadapt
{
namespace
{

constexpr double mostSag = 0.2; // of a chord; a quarter circle has 0.207

// Scales each principal curvature so that the middle of a typical edge lands on its circle.
Tensor forArcs(const Tensor& hessian, const std::vector<Point>& edges)
{
    const auto [principal, axes] = eigen(hessian);
    Tensor scaled{};
    for (int i = 0; i < 3; ++i)
    {
        double second = 0, fourth = 0;
        for (const Point& edge : edges)
        {
            const double square = dot(edge, axes[i]) * dot(edge, axes[i]);
            second += square;
            fourth += square * square;
        }
        const double typical = std::sqrt(fourth / std::max(second, least));
        const double turn = std::asin(std::min(std::abs(principal[i]) * typical, 0.8));
        const double factor = std::pow(std::cos(turn / 2), 3) * std::pow(std::cos(turn / 4), 2);
        scaled = scaled + (principal[i] / factor) * outer(axes[i], axes[i]);
    }
    return scaled;
}

std::vector<double> findReach(const Sheets& sheets, const CurvingInput& input, CurvingFit& fit)
{
    const Triangles& surface = *input.boundary.triangles;
    const std::vector<int> patches = input.sideFaces().second;
    std::vector<char> follows(patches.size());
    std::vector<double> reach(sheets.nFans()), sizes(patches.size());
    for (int f = 0; f < count(patches); ++f)
    {
        double& size = sizes[f];
        for (int c = sheets.first[f]; c < sheets.first[f + 1]; ++c)
        {
            raise(size, norm(sheets.edges[c]));
        }
        double ends = 0;
        double most =
            std::abs(surface.along(sheets.centres[f], sheets.normals[f], nearSurface * size));
        if (std::isnan(most) || input.shapes[patches[f]] == PatchShape::straight)
        {
            continue;
        }
        for (int c = sheets.first[f]; c < sheets.first[f + 1]; ++c)
        {
            const Point& corner = input.root.points[sheets.point[c]];
            raise(ends, norm(surface.gap(corner)));
            raise(most, std::max(ends, norm(surface.gap(corner + 0.5 * sheets.edges[c]))));
        }
        if (ends < onSurface * size)
        {
            fit.sizes.push_back(size);
            follows[f] = !sheets.fixed[f] && !(sheets.flat[f] && most < 1e-4 * size);
        }
        for (int c = sheets.first[f]; c < sheets.first[f + 1]; ++c)
        {
            raise(reach[sheets.fan[c]], 3 * most + 1e-4 * size);
        }
    }
    for (int fan = 0; fan < sheets.nFans(); ++fan)
    {
        reach[fan] *= sheets.allRound(fan, follows);
    }
    fit.missed = fit.sizes.empty();
    fit.sizes = fit.missed ? sizes : fit.sizes;
    return reach;
}

Smoothing alongShortEdges(const Sheets& sheets, const std::vector<double>& sag)
{
    std::vector<std::map<int, double>> links(sag.size());
    for (int c = 0; c < count(sheets.fan); ++c)
    {
        const int a = sheets.fan[c], b = sheets.fan[sheets.after[c]];
        const double length = std::max(norm(sheets.edges[c]), least);
        const double ratio = std::min(3 * std::max(sag[a], sag[b]) / length, 1e5);
        if (a != b && ratio > 1 && dot(sheets.fanNormals[a], sheets.fanNormals[b]) > 0.999)
        {
            links[b][a] = links[a][b] += ratio * ratio - 1;
        }
    }
    return Smoothing(std::move(links));
}

} // namespace

BoundaryFit::BoundaryFit(const CurvingInput& input, CurvingFit& fit)
{
    const std::vector<Point>& points = input.root.points;
    const Sheets sheets(input);
    const int n = sheets.nFans();
    std::vector<Point> normals;
    std::tie(normals, hessians) = fitCurvature(sheets, points);
    reach = input.boundary.triangles ? findReach(sheets, input, fit) : std::vector<double>(n);

    std::vector<std::vector<Point>> edges(n), diagonals(n);
    for (int c = 0; c < count(sheets.fan); ++c)
    {
        edges[sheets.fan[c]].push_back(sheets.edges[c]);
        edges[sheets.fan[sheets.after[c]]].push_back(sheets.edges[c]);
        diagonals[sheets.fan[c]].push_back(
            2 * (sheets.centres[sheets.face[c]] - points[sheets.point[c]]));
    }
    std::vector<double> sag(n), size(n), depth(n), moving(n);
    for (int i = 0; i < n; ++i)
    {
        hessians[i] = forArcs(hessians[i], edges[i]);
        double steepest = 0, moment = 0, total = 0;
        for (const auto& [chords, weight] : {std::pair(&edges[i], 1.0), {&diagonals[i], 1e-3}})
        {
            for (const Point& chord : *chords)
            {
                const double own = std::abs(dot(chord, hessians[i] * chord)) / 8;
                raise(sag[i], own);
                raise(size[i], norm(chord));
                raise(steepest, own / std::max(norm(chord), least));
                moment += weight * own * norm(chord);
                total += weight * own;
            }
        }
        if (steepest > mostSag)
        {
            hessians[i] = {}, sag[i] = moment = 0;
        }
        // Curvature is felt for half the length over which it acts, however long the faces are.
        depth[i] = std::max({moment / std::max(total, least) / 2, 6 * sag[i], 2 * reach[i]});
        moving[i] = sag[i] > 1e-8 * size[i] || reach[i] > 0;
        raise(sag[i], reach[i] / 3);
    }
    const std::vector<int> drivers = where(n, [&](int i) { return moving[i] > 0; });
    if (drivers.empty() || fit.missed)
    {
        return;
    }
    const KdTree tree(pick(points, pick(sheets.fanPoint, drivers)), KdTree::median);
    for (int i : where(n, [&](int k) { return moving[k] == 0; }))
    {
        const int beside = drivers.at(tree.nearest(points[sheets.fanPoint[i]]).first);
        depth[i] = std::min(depth[beside], size[i] / 2);
    }

    smooth = alongShortEdges(sheets, sag);
    normals = smooth(normals);
    depth = smooth(depth);
    const std::vector<double> tied = smooth(moving);
    for (int i = 0; i < n; ++i)
    {
        fans.push_back({sheets.fanPoint[i], unit(normals[i]), depth[i], tied[i] > 1e-3,
                        moving[i] == 0 && sheets.allRound(i, sheets.flat)});
    }
    faceSag.resize(sheets.flat.size());
    for (int c = 0; c < count(sheets.fan); ++c)
    {
        raise(faceSag[sheets.face[c]], sag[sheets.fan[c]]);
    }
}

} // namespace foamadapt

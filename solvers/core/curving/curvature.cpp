// The normal and curvature of a 3D boundary at its points.
#include "sheets.hpp"

namespace foamadapt
{
namespace
{

constexpr int nPasses = 4;
constexpr double smoothMisfit = 0.3, noisyMisfit = 0.5; // between them the curvature fades away

// An edge near a fan, with its ends as seen from there.
struct Sample
{
    std::array<Point, 2> arms;
    double weight;
};

struct Jet
{
    Point normal;
    Tensor hessian;
    double misfit; // the fraction of the slopes that the fit does not explain
};

using Terms = std::array<double, 9>;

Terms monomials(double u, double v)
{
    return {u, v, u * u, u * v, v * v, u * u * u, u * u * v, u * v * v, v * v * v};
}

template <class Value>
void makeSet(std::vector<Value>& values)
{
    std::sort(values.begin(), values.end());
    values.erase(std::unique(values.begin(), values.end()), values.end());
}

// One pass: fits z - k z^2 / 2 by a cubic, and updates the normal and `k`. With k the curvature
// that matters more, that is exact for cylinders and spheres. Slopes are fitted, since a small
// error of height would tilt a thin face.
Jet fitCubic(const std::vector<Sample>& samples, const Point& normal, double& k)
{
    const auto smallest = std::min_element(normal.begin(), normal.end(), [](double a, double b)
                                           { return std::abs(a) < std::abs(b); });
    const Point x = unit(cross(normal, identity[smallest - normal.begin()])), y = cross(normal, x);

    // Measured in the stencil's own spread, so that stretched faces are like square ones.
    Square<2> moments{};
    for (const Sample& sample : samples)
    {
        for (const Point& arm : sample.arms)
        {
            const double a = dot(arm, x), b = dot(arm, y), weight = 0.5 / count(samples);
            moments[0][0] += weight * a * a;
            moments[1][1] += weight * b * b;
            moments[1][0] = moments[0][1] += weight * a * b;
        }
    }
    const auto [spread, turned] = eigen(moments);
    std::array<Point, 2> chart;
    std::array<double, 2> scale;
    for (int i = 0; i < 2; ++i)
    {
        scale[i] = 1 / std::sqrt(std::max(spread[i], 1e-15 * spread[1] + least));
        chart[i] = scale[i] * (turned[i][0] * x + turned[i][1] * y);
    }

    struct Equation
    {
        Terms basis;
        double rise, distance, weight;
    };
    std::vector<Equation> equations;
    Square<9> matrix{};
    Terms right{};
    for (const Sample& sample : samples)
    {
        Equation e{{}, 0, 0.1, sample.weight};
        for (int end = 0; end < 2; ++end)
        {
            const Point& arm = sample.arms[end];
            const double u = dot(arm, chart[0]), v = dot(arm, chart[1]), z = dot(arm, normal);
            const Terms terms = monomials(u, v);
            for (int i = 0; i < 9; ++i)
            {
                e.basis[i] = terms[i] - e.basis[i];
            }
            e.rise = z - k * z * z / 2 - e.rise;
            e.distance += (u * u + v * v) / 2;
        }
        for (int i = 0; i < 9; ++i)
        {
            const double weighted = e.basis[i] * e.weight / (e.distance * e.distance * e.distance);
            right[i] += weighted * e.rise;
            for (int j = 0; j < 9; ++j)
            {
                matrix[i][j] += weighted * e.basis[j];
            }
        }
        equations.push_back(e);
    }
    const double floor = 1e-3 * std::min(matrix[0][0], matrix[1][1]);
    for (int i = 0; i < 9; ++i)
    {
        const double ridge = i < 2 ? 1e-13 : i < 5 ? 1e-8 : 1e-4;
        matrix[i][i] += ridge * (matrix[i][i] + floor) + 1e-100;
    }
    const Terms c = solve(matrix, right);

    const double mixed = c[3] * scale[0] * scale[1];
    const auto [principal, directions] = eigen(Square<2>{
        {{2 * c[2] * scale[0] * scale[0], mixed}, {mixed, 2 * c[4] * scale[1] * scale[1]}}});
    std::array<double, 2> sag;
    for (int i = 0; i < 2; ++i)
    {
        const auto [a, b] = directions[i];
        sag[i] = std::abs(principal[i]) * (a * a * spread[0] + b * b * spread[1]);
    }
    k = principal[sag[1] > sag[0]];

    double left = 0, whole = 0;
    for (const Equation& e : equations)
    {
        const double miss = std::inner_product(c.begin(), c.end(), e.basis.begin(), -e.rise);
        left += e.weight * miss * miss / e.distance;
        whole += e.weight * e.rise * e.rise / e.distance;
    }
    return {unit(normal - c[0] * chart[0] - c[1] * chart[1]),
            outer(chart[0], 2 * c[2] * chart[0] + c[3] * chart[1]) +
                outer(chart[1], c[3] * chart[0] + 2 * c[4] * chart[1]),
            // A few faces between sharp edges could have any shape.
            count(samples) > 8 ? std::fmin(std::sqrt(left / std::max(whole, least)), 1) : 1};
}

} // namespace

std::pair<std::vector<Point>, std::vector<Tensor>> fitCurvature(const Sheets& sheets,
                                                                const std::vector<Point>& points)
{
    const int n = sheets.nFans();
    std::vector<std::vector<std::pair<int, int>>> edgesAt(n);
    for (int c = 0; c < count(sheets.fan); ++c)
    {
        const std::pair<int, int> edge = std::minmax(sheets.fan[c], sheets.fan[sheets.after[c]]);
        edgesAt[edge.first].push_back(edge);
        edgesAt[edge.second].push_back(edge);
    }
    std::for_each(edgesAt.begin(), edgesAt.end(), makeSet<std::pair<int, int>>);
    // The fans at the corners of the faces of some fans, once for each face.
    const auto ring = [&](const std::vector<int>& fans)
    {
        std::vector<int> found;
        for (int fan : fans)
        {
            for (int f : sheets.fanFaces[fan])
            {
                const auto corners = sheets.fan.begin();
                found.insert(found.end(), corners + sheets.first[f], corners + sheets.first[f + 1]);
            }
        }
        return found;
    };

    std::vector<Point> normals = sheets.fanNormals;
    std::vector<Tensor> hessians(n);
    std::vector<double> misfit(n);
    for (int fan : where(n, [&](int i) { return !sheets.allRound(i, sheets.flat); }))
    {
        // A fan on the border of its sheet sees only one way, and must see further.
        std::vector<int> near = ring({fan});
        near = edgesAt[fan].size() > sheets.fanFaces[fan].size() ? ring(near) : near;
        makeSet(near);
        std::vector<std::pair<int, int>> edges;
        for (int other : near)
        {
            edges.insert(edges.end(), edgesAt[other].begin(), edgesAt[other].end());
        }
        makeSet(edges);
        const auto arm = [&](int i)
        { return points[sheets.fanPoint[i]] - points[sheets.fanPoint[fan]]; };
        const auto facing = [&](int i)
        { return dot(sheets.fanNormals[fan], sheets.fanNormals[i]); };
        std::vector<Sample> samples;
        for (const auto& [a, b] : edges)
        {
            const double weight = std::max(std::min(facing(a), facing(b)), 0.03);
            const Point edge = arm(b) - arm(a);
            samples.push_back(
                {{arm(a), arm(b)}, weight * weight / std::max(dot(edge, edge), least)});
        }
        double k = 0;
        for (int pass = 0; pass < nPasses; ++pass)
        {
            const Jet jet = fitCubic(samples, normals[fan], k);
            normals[fan] = jet.normal, hessians[fan] = jet.hessian, misfit[fan] = jet.misfit;
        }
    }
    for (int fan = 0; fan < n; ++fan)
    {
        // Rough points fit a cubic now and then by chance. Their neighbours tell.
        const std::vector<double> round = pick(misfit, ring({fan}));
        const double usual = std::accumulate(round.begin(), round.end(), 0.0) / count(round);
        const double trust = std::clamp(
            (noisyMisfit - std::max(misfit[fan], usual)) / (noisyMisfit - smoothMisfit), 0.0, 1.0);
        const Point& plain = sheets.fanNormals[fan];
        normals[fan] = unit(plain + trust * (normals[fan] - plain));
        hessians[fan] = trust * hessians[fan];
    }
    return {normals, hessians};
}

} // namespace foamadapt

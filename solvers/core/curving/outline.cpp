#include "outline.hpp"
#include "rounding.hpp"

namespace foamadapt
{
namespace
{

// For each edge, the one that has its `ends` among its `otherEnds`; -1 unless there is just one.
std::vector<int> joined(const std::vector<int>& ends, const std::vector<int>& otherEnds,
                        int nPoints)
{
    std::vector<int> edgeAt(nPoints, -1), uses(nPoints);
    for (int e = 0; e < count(otherEnds); ++e)
    {
        edgeAt[otherEnds[e]] = uses[otherEnds[e]]++ ? -1 : e;
    }
    return pick(edgeAt, ends);
}

// Whether the fit must not reach across the start of each edge.
std::vector<char> findCorners(const std::vector<double>& turn, const std::vector<double>& curvature,
                              std::vector<int> before, std::vector<int> after)
{
    const int n = count(turn);
    // The last edge stands in for a missing neighbour. Stored meshes depend on that.
    std::replace(before.begin(), before.end(), -1, n - 1);
    std::replace(after.begin(), after.end(), -1, n - 1);
    const auto sharp = [&](int e) { return std::abs(turn[e]) > featureAngle; };
    const auto standsOut = [&](const std::vector<double>& values, int e, double ratio)
    {
        const auto gentle = [&](int i) { return sharp(i) ? 0 : std::abs(values[i]); };
        return gentle(e) > ratio * std::max(gentle(before[e]), gentle(after[e]));
    };
    // A point between two edges in line belongs to a straight wall, unless the curve inflects.
    const auto straight = [&](int e)
    {
        const int a = before[e], b = after[e];
        return turn[e] == 0 && !(turn[a] * turn[b] < 0 && turn[a] * turn[before[a]] > 0 &&
                                 turn[b] * turn[after[b]] > 0 && !sharp(a) && !sharp(b));
    };
    std::vector<char> corner(n);
    for (int e = 0; e < n; ++e)
    {
        corner[e] = sharp(e) ||
                    (standsOut(turn, e, kinkRatio) && standsOut(curvature, e, kinkRatio / 2)) ||
                    (turn[e] != 0 && (straight(before[e]) || straight(after[e])));
    }
    return corner;
}

} // namespace

Plane::Plane(const CurvingInput& input)
    : across(input.resolved[0] == 0   ? 0
             : input.resolved[1] == 0 ? 1
                                      : 2)
{
    Box box;
    for (const Point& p : input.root.points)
    {
        box.add(p);
    }
    middle = (box.low[across] + box.high[across]) / 2;
    // Rounded corners leave a wedge a little lopsided. A triangle has one point on its axis.
    for (int f : input.sideFaces().first)
    {
        if (const auto face = input.root.faces[f]; face.size() == 3)
        {
            const auto depth = [&](int i) { return input.root.points[face[i]][across]; };
            const double low = std::min(depth(1), depth(2)), high = std::max(depth(1), depth(2));
            middle = std::clamp(depth(0), low, high);
            break;
        }
    }
    slack = 1e-9 * (box.high[across] - box.low[across]) +
            4 * (std::nextafter(std::abs(middle), HUGE_VAL) - std::abs(middle));
}

Outline::Outline(const CurvingInput& input) : plane(input)
{
    const Polyhedra& mesh = input.root;
    std::vector<int> first, last;
    for (int f : input.sideFaces().first)
    {
        Point centre, area;
        measureFace(mesh.points, mesh.faces[f], centre, area);
        const Point along = cross(plane.unflatten({0, 0, 1}), area);
        const auto furthest = [&](double sign)
        {
            // A point on a wedge's axis is both in front and behind.
            const auto position = [&](const Point& p)
            {
                return p[plane.across] > plane.middle - plane.slack ? sign * dot(p, along)
                                                                    : HUGE_VAL;
            };
            return *std::min_element(
                mesh.faces[f].begin(), mesh.faces[f].end(),
                [&](int a, int b) { return position(mesh.points[a]) < position(mesh.points[b]); });
        };
        first.push_back(furthest(1));
        last.push_back(furthest(-1));
        start.push_back(plane.flatten(mesh.points[first.back()]));
        end.push_back(plane.flatten(mesh.points[last.back()]));
    }
    before = joined(first, last, count(mesh.points));
    after = joined(last, first, count(mesh.points));

    const std::vector<double> noise = pointNoise(start);
    std::vector<double> turn(size(), 180 * degree);
    curvature.resize(size());
    for (int e : where(size(), [&](int i) { return before[i] >= 0; }))
    {
        const Point a = end[before[e]] - start[before[e]], b = end[e] - start[e];
        const double angle = std::atan2(cross(a, b)[2], dot(a, b));
        const double span = std::max(norm(end[e] - start[before[e]]), least);
        curvature[e] = std::abs(angle) > 1e-9 ? 2 * std::sin(angle) / span : 0;
        // Rounded points make a straight slanted wall turn a little.
        const double chance = std::min(noise[e] / std::min(norm(a), norm(b)), 1e-3) + 1e-9;
        turn[e] = std::abs(angle) > chance ? angle : 0;
    }
    const std::vector<char> corner = findCorners(turn, curvature, before, after);
    for (int e = 0; e < size(); ++e)
    {
        before[e] = corner[e] ? -1 : before[e];
        after[e] = after[e] < 0 || corner[after[e]] ? -1 : after[e];
    }
}

Point Outline::offset(int e, double t) const
{
    const double own = length(e);
    double k = before[e] >= 0 ? curvature[e] : after[e] >= 0 ? curvature[after[e]] : 0;
    if (before[e] >= 0 && after[e] >= 0)
    {
        const double behind = length(before[e]), ahead = length(after[e]);
        k += (t * own + behind) / (behind + own + ahead) * (curvature[after[e]] - k);
    }
    const auto cosine = [&](double x) { return std::sqrt(std::max(1 - k * x * k * x, 0.25)); };
    const double x = (t - 0.5) * own, half = own / 2;
    return (-k * (half * half - x * x) / (cosine(x) + cosine(half))) * inward(e);
}

} // namespace foamadapt

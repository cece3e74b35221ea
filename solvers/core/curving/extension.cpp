#include "extension.hpp"

namespace foamadapt
{
namespace
{

constexpr double parallel = 0.01; // normals within 11 degrees of one line give one condition

// Which of six ways a fan faces. Fans are searched by that, so a point in a corner feels each wall.
int sideOf(const Point& n)
{
    const double parts[] = {n[0], n[1], n[2], -n[0], -n[1], -n[2]};
    return static_cast<int>(std::max_element(parts, parts + 6) - parts);
}

} // namespace

Extension::Extension(const std::vector<Point>& points, std::vector<Fan> all)
    : fans(std::move(all)), row(points.size(), -1), wallAt_(points.size(), -1)
{
    const auto eachFelt = [&](const std::vector<int>& labels, bool onlyMoving, auto&& visit)
    {
        for (int side = 0; side < 6; ++side)
        {
            const auto wanted = [&](int i)
            { return sideOf(fans[i].normal) == side && (fans[i].moving || !onlyMoving); };
            const std::vector<int> some = where(count(fans), wanted);
            const Weights found = some.empty() ? Weights() : nearest(points, labels, some);
            for (int i : where(count(found), [&](int k) { return found[k].second > 0; }))
            {
                visit(i, found[i]);
            }
        }
    };
    eachFelt(where(count(points), [](int) { return true; }), true,
             [&](int p, auto) { row[p] = 0; });
    near = where(count(points), [&](int p) { return row[p] == 0; });
    for (int i = 0; i < count(near); ++i)
    {
        row[near[i]] = i;
    }
    felt.resize(near.size());
    eachFelt(near, false, [&](int i, const auto& fan) { felt[i].push_back(fan); });

    std::vector<Tensor> every, pinned;
    for (const Fan& fan : fans)
    {
        int& wall = wallAt_[fan.point];
        if (wall < 0)
        {
            wall = count(every);
            every.emplace_back(), pinned.emplace_back();
        }
        every[wall] = every[wall] + outer(fan.normal, fan.normal);
        pinned[wall] = pinned[wall] + fan.pinned * outer(fan.normal, fan.normal);
    }
    for (int wall = 0; wall < count(every); ++wall)
    {
        const auto [inverse, span] = pseudoInverse(every[wall], parallel);
        walls_.push_back({inverse, span, identity + -1 * pseudoInverse(pinned[wall], 1e-7).second});
    }
}

Weights Extension::nearest(const std::vector<Point>& points, const std::vector<int>& labels,
                           const std::vector<int>& some) const
{
    std::vector<Point> places;
    double deepest = 0;
    for (int i : some)
    {
        places.push_back(points[fans[i].point]);
        raise(deepest, fans[i].depth);
    }
    const KdTree tree(std::move(places), KdTree::slidingMidpoint);
    Weights found;
    for (int p : labels)
    {
        const auto [i, distance] = tree.nearest(points[p], deepest);
        const int fan = some[std::max(i, 0)];
        found.emplace_back(fan, std::max(0.0, 1 - distance / fans[fan].depth));
    }
    return found;
}

std::vector<Point> Extension::extend(const std::vector<double>& speeds) const
{
    std::vector<Point> wanted(walls_.size()), vectors;
    for (int i = 0; i < count(fans); ++i)
    {
        wanted[wallAt_[fans[i].point]] += speeds[i] * fans[i].normal;
    }
    for (int wall = 0; wall < count(walls_); ++wall)
    {
        wanted[wall] = walls_[wall].free * (walls_[wall].inverse * wanted[wall]);
    }
    // Springs tie each point to the fans that it feels. One alone moves it by its weight. Close to
    // a feature edge, the springs hold in the directions of that edge's other fans too.
    for (int i = 0; i < count(near); ++i)
    {
        Tensor stiffness = identity;
        Point load{};
        for (const auto& [fan, weight] : felt[i])
        {
            const int wall = wallAt_[fans[fan].point];
            const double close = weight * weight * weight * weight;
            const Point& normal = fans[fan].normal;
            const Tensor spring = (weight / std::max(1 - weight, 1e-7)) *
                                  ((1 - close) * outer(normal, normal) + close * walls_[wall].span);
            stiffness = stiffness + spring;
            load += spring * wanted[wall];
        }
        Point vector = solve(stiffness, load);
        if (const int wall = wallAt_[near[i]]; wall >= 0)
        {
            vector = walls_[wall].free * (vector + walls_[wall].span * (wanted[wall] - vector));
        }
        vectors.push_back(vector);
    }
    return vectors;
}

} // namespace foamadapt

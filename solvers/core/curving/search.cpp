#include "search.hpp"
#include "rounding.hpp"

#include <queue>

namespace foamadapt
{
namespace
{

constexpr int leafSize = 10;
constexpr double grazing = 0.4; // a cosine

// The vector from `p` to the nearest point of a triangle.
Point gapTo(const Triangles::Triangle& t, const Point& p)
{
    const Point normal = cross(t[1] - t[0], t[2] - t[0]);
    Point best = t[0] - p;
    bool over = dot(normal, normal) > 0;
    for (int i = 0; i < 3; ++i)
    {
        const Point edge = t[(i + 1) % 3] - t[i], arm = p - t[i];
        const double along = dot(arm, edge) / std::max(dot(edge, edge), least);
        const Point gap = std::clamp(along, 0.0, 1.0) * edge - arm;
        best = dot(gap, gap) < dot(best, best) ? gap : best;
        over = over && dot(cross(edge, arm), normal) > 0;
    }
    return over ? (dot(t[0] - p, normal) / dot(normal, normal)) * normal : best;
}

} // namespace

void Box::add(const Point& p)
{
    for (int d = 0; d < 3; ++d)
    {
        low[d] = std::min(low[d], p[d]);
        raise(high[d], p[d]);
    }
}

int Box::longestAxis() const
{
    const Point size = high - low;
    return static_cast<int>(std::max_element(size.begin(), size.end()) - size.begin());
}

Point Box::outside(const Point& p) const
{
    const auto along = [&](int d) { return std::max({low[d] - p[d], p[d] - high[d], 0.0}); };
    return {along(0), along(1), along(2)};
}

KdTree::KdTree(std::vector<Point> points, Split rule)
    : points_(std::move(points)), order_(points_.size())
{
    std::iota(order_.begin(), order_.end(), 0);
    box_ = boxOf(0, count(order_));
    build(0, count(order_), box_, rule);
}

Box KdTree::boxOf(int first, int last) const
{
    Box box;
    for (int i = first; i < last; ++i)
    {
        box.add(points_[order_[i]]);
    }
    return box;
}

void KdTree::build(int first, int last, Box box, Split rule)
{
    const int node = count(nodes_);
    nodes_.push_back({first, last});
    const auto begin = order_.begin() + first, end = order_.begin() + last;
    box = rule == median ? boxOf(first, last) : box;
    for (int d; last - first > leafSize && (d = box.longestAxis(), box.high[d] > box.low[d]);)
    {
        double split = (box.high[d] + box.low[d]) / 2;
        auto stop = end;
        if (rule == median)
        {
            stop = begin + (last - first) / 2;
            std::nth_element(begin, stop, end,
                             [&](int a, int b) { return points_[a][d] < points_[b][d]; });
            split = points_[*stop][d];
        }
        const auto below = [&](int i) { return points_[i][d] < split; };
        auto cut = std::partition(begin, stop, below);
        if (cut == begin || cut == end)
        {
            const Box tight = boxOf(first, last);
            split = cut == end ? tight.high[d] : std::nextafter(tight.low[d], HUGE_VAL);
            cut = std::partition(begin, end, below);
        }
        if (cut == begin || cut == end) // all lie in one plane
        {
            box.low[d] = box.high[d];
            continue;
        }
        Box upper = box;
        box.high[d] = upper.low[d] = split;
        const int middle = static_cast<int>(cut - order_.begin());
        build(first, middle, box, rule);
        nodes_[node] = {first, last, d, count(nodes_), split};
        return build(middle, last, upper, rule);
    }
}

std::pair<int, double> KdTree::nearest(const Point& p, double radius) const
{
    struct Visit
    {
        int node;
        Point outside;
        bool operator<(const Visit& v) const
        {
            return dot(outside, outside) > dot(v.outside, v.outside);
        }
    };
    int found = -1;
    double best = radius * radius;
    std::priority_queue<Visit> waiting;
    for (Visit at{0, box_.outside(p)}; dot(at.outside, at.outside) <= best;)
    {
        const Node& node = nodes_[at.node];
        if (node.axis >= 0)
        {
            Visit other{node.above, at.outside};
            ++at.node;
            if (p[node.axis] >= node.split)
            {
                std::swap(at.node, other.node);
            }
            other.outside[node.axis] = p[node.axis] - node.split;
            if (dot(other.outside, other.outside) <= best)
            {
                waiting.push(other);
            }
            continue;
        }
        for (int i = node.first; i < node.last; ++i)
        {
            const Point arm = points_[order_[i]] - p;
            if (dot(arm, arm) < best)
            {
                best = dot(arm, arm);
                found = order_[i];
            }
        }
        if (waiting.empty())
        {
            break;
        }
        at = waiting.top();
        waiting.pop();
    }
    return {found, found < 0 ? HUGE_VAL : std::sqrt(best)};
}

void KdTree::within(const Point& p, double radius, std::vector<int>& found, int at) const
{
    const Node& node = nodes_[at];
    if (node.axis < 0)
    {
        std::copy_if(order_.begin() + node.first, order_.begin() + node.last,
                     std::back_inserter(found),
                     [&](int i) { return norm(points_[i] - p) <= radius; });
        return;
    }
    if (p[node.axis] - radius <= node.split)
    {
        within(p, radius, found, at + 1);
    }
    if (p[node.axis] + radius >= node.split)
    {
        within(p, radius, found, node.above);
    }
}

Triangles::Triangles(std::vector<Triangle> triangles, double rounding)
    : triangles_(std::move(triangles)), slack_(2 * rounding)
{
    build(0, count(triangles_));
    std::vector<Point> corners;
    for (const Triangle& t : triangles_)
    {
        corners.insert(corners.end(), t.begin(), t.end());
    }
    const Point origin = localOrigin(corners);
    for (int d = 0; d < 3; ++d)
    {
        raise(slack_, 1e-6 * (nodes_[0].box.high[d] - origin[d]));
        raise(slack_, 1e-6 * (origin[d] - nodes_[0].box.low[d]));
    }
}

void Triangles::build(int first, int last)
{
    Box box, centres;
    const auto begin = triangles_.begin();
    std::for_each(
        begin + first, begin + last, [&](const Triangle& t)
        { box.add(t[0]), box.add(t[1]), box.add(t[2]), centres.add(t[0] + t[1] + t[2]); });
    const int node = count(nodes_), middle = first + (last - first) / 2, d = centres.longestAxis();
    nodes_.push_back({box, first, last});
    if (last - first > leafSize)
    {
        std::nth_element(begin + first, begin + middle, begin + last,
                         [d](const Triangle& a, const Triangle& b)
                         { return a[0][d] + a[1][d] + a[2][d] < b[0][d] + b[1][d] + b[2][d]; });
        build(first, middle);
        nodes_[node].second = count(nodes_);
        build(middle, last);
    }
}

Point Triangles::gap(const Point& p) const
{
    Point best{HUGE_VAL, 0, 0};
    const auto distance = [&](int node) { return norm(nodes_[node].box.outside(p)); };
    const auto visit = [&](auto&& self, int at) -> void
    {
        const Node& node = nodes_[at];
        if (distance(at) >= norm(best))
        {
            return;
        }
        if (node.second)
        {
            const bool inOrder = distance(at + 1) <= distance(node.second);
            self(self, inOrder ? at + 1 : node.second);
            return self(self, inOrder ? node.second : at + 1);
        }
        for (int i = node.first; i < node.last; ++i)
        {
            const Point gap = gapTo(triangles_[i], p);
            best = dot(gap, gap) < dot(best, best) ? gap : best;
        }
    };
    visit(visit, 0);
    return best;
}

double Triangles::along(const Point& p, const Point& direction, double reach) const
{
    double best = NAN;
    const auto visit = [&](auto&& self, int at) -> void
    {
        const Node& node = nodes_[at];
        const Point outside = node.box.outside(p);
        for (int d = 0; d < 3; ++d)
        {
            if (outside[d] > reach * std::abs(direction[d]) + slack_)
            {
                return;
            }
        }
        if (node.second)
        {
            self(self, at + 1);
            return self(self, node.second);
        }
        for (int i = node.first; i < node.last; ++i)
        {
            const Triangle& t = triangles_[i];
            const Point normal = cross(t[1] - t[0], t[2] - t[0]);
            const double speed = dot(normal, direction);
            if (std::abs(speed) > grazing * norm(normal) * norm(direction))
            {
                const double way = dot(normal, t[0] - p) / speed;
                if (std::abs(way) <= reach && norm(gapTo(t, p + way * direction)) <= slack_)
                {
                    reach = std::abs(best = way);
                }
            }
        }
    };
    visit(visit, 0);
    return best;
}

} // namespace foamadapt

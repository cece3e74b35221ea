#include "whole.hpp"

#include <numeric>

namespace foamadapt
{
namespace
{

// The limits of foamadapt/mesh/quality.py.
constexpr float thin2D = 4.3F, thin3D = 6.4F;
constexpr float mostSkewness = 3.99F, mostAspect = 999, mostSlant = 0.826F;
constexpr int mostRepairs = 8;

// Steps of 2%, so that rounding seldom changes the order. Within a step the first cells win.
int rankOf(double urgency, int rootCell, int nRootCells)
{
    constexpr int places = 1 << 19;
    if (!(urgency > 0))
    {
        return 0;
    }
    const int step = static_cast<int>(std::clamp(32 * std::log2(urgency) + 2000.37, 1.0, 4000.0));
    return (step + 1) * places - 1 - static_cast<int>(1.0 * rootCell / nRootCells * places);
}

float highest(const std::vector<float>& values)
{
    return values.empty() ? 0 : *std::max_element(values.begin(), values.end());
}

} // namespace

std::vector<std::pair<int, int>> cyclicPairs(const Polyhedra& mesh,
                                             const std::vector<PatchRole>& roles)
{
    std::vector<int> starts{static_cast<int>(mesh.neighbour.size())};
    for (int size : mesh.patchSizes)
    {
        starts.push_back(starts.back() + size);
    }
    std::vector<std::pair<int, int>> pairs;
    for (int patch = 0; patch < static_cast<int>(roles.size()); ++patch)
    {
        const int partner = roles[patch].partner;
        for (int i = 0; partner > patch && i < mesh.patchSizes[patch]; ++i)
        {
            pairs.emplace_back(mesh.owner[starts[patch] + i], mesh.owner[starts[partner] + i]);
        }
    }
    return pairs;
}

std::vector<int> tieUp(int n, const std::vector<std::pair<int, int>>& pairs)
{
    std::vector<int> first(n);
    std::iota(first.begin(), first.end(), 0);
    const auto find = [&](int i)
    {
        while (first[i] != i)
        {
            i = first[i] = first[first[i]];
        }
        return i;
    };
    for (const auto& [one, other] : pairs)
    {
        const int a = find(one), b = find(other);
        first[std::max(a, b)] = std::min(a, b);
    }
    for (int& label : first)
    {
        label = first[label];
    }
    return first;
}

Whole::Whole(Polyhedra root, std::vector<PatchRole> roles, const std::vector<std::uint8_t>& history,
             const Point& resolved, Curve curve)
    : root_(std::move(root)), roles_(std::move(roles)), resolved_(resolved),
      curve_(std::move(curve)), forest_(root_, roles_), rootLevel_(forest_.rootLevels())
{
    if (!history.empty())
    {
        forest_.replay(history);
    }
    leaves_ = grow(true);

    // No split can spoil hexahedra that are nearly square.
    const Quality start = inspect(root_, resolved_);
    const bool hexahedra = root_.faces.values.size() == 4 * root_.owner.size() &&
                           root_.owner.size() + root_.neighbour.size() == 6UL * root_.nCells;
    guarded_ = curve_ || !hexahedra || highest(start.skewness) > 1 || highest(start.slant) > 0.2 ||
               highest(start.stretch) > thin2D || highest(start.aspect) > 100;
    if (guarded_)
    {
        quality_ = inspect(leaves_.mesh, resolved_);
    }
}

Leaves Whole::grow(bool fresh)
{
    Leaves leaves = forest_.leaves();
    if (curve_)
    {
        curve_(forest_, fresh, leaves);
    }
    return leaves;
}

// Layers are counted in cells of the level that is asked for. Counted as they stand, the last one
// would be split and merged by turns.
void Whole::widen(Requests& requests, const Limits& limits) const
{
    const Polyhedra& mesh = leaves_.mesh;
    const int n = mesh.nCells;
    const auto twins = cyclicPairs(mesh, roles_);
    std::vector<int> level(n), sent(n);
    int top = 0;
    for (int c = 0; c < n; ++c)
    {
        level[c] = splits(c);
        top = std::max(top, level[c] + (requests.split[c] > 0));
    }
    const Requests own = requests;
    std::vector<std::vector<int>> reach(limits.bufferLayers + 1, std::vector<int>(n));
    for (int asked = 1; asked <= top; ++asked)
    {
        for (int c = 0; c < n; ++c)
        {
            reach[0][c] = level[c] == asked       ? own.keep[c]
                          : level[c] == asked - 1 ? own.split[c]
                                                  : 0;
        }
        for (int layer = 1; layer <= limits.bufferLayers; ++layer)
        {
            for (int c = 0; c < n; ++c)
            {
                sent[c] = reach[std::max(layer - (1 << std::max(asked - level[c], 0)), 0)][c];
            }
            std::vector<int>& got = reach[layer] = reach[layer - 1];
            const auto pass = [&](int a, int b)
            {
                got[a] = std::max(got[a], sent[b]);
                got[b] = std::max(got[b], sent[a]);
            };
            for (std::size_t f = 0; f < mesh.neighbour.size(); ++f)
            {
                pass(mesh.owner[f], mesh.neighbour[f]);
            }
            for (const auto& [a, b] : twins)
            {
                pass(a, b);
            }
        }
        for (int c = 0; c < n; ++c)
        {
            if (level[c] <= asked && limits.inRegion[leaves_.rootCell[c]])
            {
                int& request = level[c] < asked ? requests.split[c] : requests.keep[c];
                request = std::max(request, reach.back()[c]);
            }
        }
    }
}

// A level jump across the long face of a thin cell is far from orthogonal, so stacks stay even. In
// 3D a stack follows only each cell's thinnest direction, or it would fill whole blocks.
std::vector<int> Whole::findStacks() const
{
    const Polyhedra& mesh = leaves_.mesh;
    const bool solid = dot(resolved_, resolved_) == 3;
    const std::vector<float>& stretch = quality_.stretch;
    if (highest(stretch) <= (solid ? thin3D : thin2D))
    {
        return {};
    }
    std::vector<float> most(mesh.nCells);
    for (std::size_t f = 0; solid && f < stretch.size(); ++f)
    {
        for (int c : {mesh.owner[f], mesh.neighbour[f]})
        {
            most[c] = std::max(most[c], stretch[f]);
        }
    }
    std::vector<std::pair<int, int>> pairs;
    for (std::size_t f = 0; f < stretch.size(); ++f)
    {
        const int a = mesh.owner[f], b = mesh.neighbour[f];
        const float least = solid ? std::max({thin3D, 0.7F * most[a], 0.7F * most[b]}) : thin2D;
        if (stretch[f] > least && leaves_.level[a] == leaves_.level[b])
        {
            pairs.emplace_back(a, b);
        }
    }
    return tieUp(mesh.nCells, pairs);
}

Kinship Whole::apply(const Choice& choice, const std::vector<char>& held)
{
    std::vector<std::uint8_t> marks = choice.split;
    for (std::size_t c = 0; c < marks.size(); ++c)
    {
        marks[c] = held[c] ? std::uint8_t(Forest::held) : marks[c];
    }
    const std::vector<int> from = forest_.refine(std::move(marks));
    marks.resize(from.size());
    for (std::size_t i = 0; i < from.size(); ++i)
    {
        marks[i] = choice.merge[from[i]] && !held[from[i]];
    }
    const std::vector<int> to = forest_.coarsen(marks);
    Kinship kin{std::vector<int>(held.size()), std::vector<int>(to.back() + 1, -1)};
    for (std::size_t i = 0; i < from.size(); ++i)
    {
        int& head = kin.after[to[i]];
        kin.before[from[i]] = head = head < 0 ? from[i] : head;
    }
    return kin;
}

// Holds the old cells whose change has spoilt a new one. Returns whether any is spoilt.
bool Whole::holdSpoilt(const Leaves& next, const Quality& quality, const Kinship& cells,
                       bool widely, std::vector<char>& held) const
{
    const Polyhedra& mesh = next.mesh;
    const auto changed = [&](int c) { return next.level[c] != leaves_.level[cells.after[c]]; };
    std::vector<char> blamed(held.size()), wide(mesh.nCells), near(mesh.points.size());
    bool any = false;
    for (int c = 0; c < mesh.nCells; ++c)
    {
        const int old = cells.after[c];
        const auto passes = [&](auto measure, float limit)
        { return (quality.*measure)[c] > std::max(limit, 1.0001F * (quality_.*measure)[old]); };
        if (quality.folded[c] > quality_.folded[old] || passes(&Quality::skewness, mostSkewness) ||
            passes(&Quality::aspect, mostAspect) || passes(&Quality::slant, mostSlant))
        {
            any = true;
            blamed[old] = 1;
            wide[c] = widely || !changed(c);
        }
    }
    const auto eachPoint = [&](auto&& visit)
    {
        for (int f = 0; any && f < mesh.faces.size(); ++f)
        {
            for (int p : mesh.faces[f])
            {
                visit(mesh.owner[f], p);
                visit(f < static_cast<int>(mesh.neighbour.size()) ? mesh.neighbour[f]
                                                                  : mesh.owner[f],
                      p);
            }
        }
    };
    eachPoint([&](int c, int p) { near[p] |= wide[c]; });
    eachPoint([&](int c, int p) { blamed[cells.after[c]] |= near[p] && changed(c); });
    for (std::size_t c = 0; c < held.size(); ++c)
    {
        held[c] |= blamed[cells.before[c]];
    }
    return any;
}

// Merged cells stay in a forest, so from time to time it is grown anew. The mesh stays the same.
void Whole::shed()
{
    const std::vector<std::uint8_t> history = forest_.history();
    if (2 * forest_.stored() > 3 * history.size())
    {
        forest_ = Forest(root_, roles_);
        forest_.replay(history);
        leaves_ = grow(true);
    }
}

Change Whole::adapt(const Urgency& urgency, const Limits& limits)
{
    const int n = leaves_.mesh.nCells;
    Requests requests{std::vector<int>(n), std::vector<int>(n)};
    for (int c = 0; c < n; ++c)
    {
        requests.split[c] = rankOf(urgency.split[c], leaves_.rootCell[c], root_.nCells);
        requests.keep[c] = rankOf(urgency.keep[c], leaves_.rootCell[c], root_.nCells);
    }
    widen(requests, limits);

    const std::vector<int> stacks = findStacks();
    const auto history = guarded_ ? forest_.history() : std::vector<std::uint8_t>();
    std::vector<char> held(n);
    Change change;
    for (int repairs = 0; repairs <= mostRepairs; ++repairs)
    {
        const Choice choice = forest_.choose(requests, stacks, limits.maxCells);
        change.capped = choice.capped;
        if (place(choice.split, 1) < 0 && place(choice.merge, 1) < 0)
        {
            break;
        }
        change.cells = apply(choice, held);
        Leaves next = grow(false);
        Quality quality = guarded_ ? inspect(next.mesh, resolved_) : Quality();
        if (guarded_ && holdSpoilt(next, quality, change.cells, repairs > 1, held))
        {
            change.spoilt = true;
            forest_.replay(history);
            for (int c = 0; c < n; ++c)
            {
                requests.split[c] = held[c] ? 0 : requests.split[c];
                requests.keep[c] = held[c] ? std::numeric_limits<int>::max() : requests.keep[c];
            }
            continue;
        }
        for (int c = 0; c < next.mesh.nCells; ++c)
        {
            const int old = change.cells.after[c];
            const bool first = c == 0 || change.cells.after[c - 1] != old;
            change.nSplit += first && next.level[c] > leaves_.level[old];
            change.nMerged += next.level[c] < leaves_.level[old];
        }
        change.faces = forest_.relateFaces(leaves_, next);
        leaves_ = std::move(next);
        quality_ = std::move(quality);
        shed();
        break;
    }
    return change;
}

} // namespace foamadapt

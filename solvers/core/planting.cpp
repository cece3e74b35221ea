// Reads a starting mesh: its cells, its coupled faces and its hanging points.
#include "forest.hpp"

#include <map>
#include <numeric>
#include <stdexcept>
#include <unordered_map>

namespace foamadapt
{

Forest::Forest(const Polyhedra& root, std::vector<PatchRole> roles)
    : nRootPoints_(static_cast<int>(root.points.size())), nRootFaces_(root.faces.size()),
      nRootCells_(root.nCells), roles_(std::move(roles)), rootPatch_(root.neighbour.size(), -1),
      nFixed_(root.nCells), cells_(root.nCells)
{
    for (int patch = 0; patch < static_cast<int>(roles_.size()); ++patch)
    {
        rootPatch_.insert(rootPatch_.end(), root.patchSizes[patch], patch);
        s_.thin |= roles_[patch].thin && root.patchSizes[patch] > 0;
    }
    s_.points = root.points;
    s_.faces.resize(nRootFaces_);

    const auto eachSide = [&](auto&& visit)
    {
        for (int f = 0; f < nRootFaces_; ++f)
        {
            s_.faces[f].root = f;
            visit(root.owner[f], 2 * f);
            if (rootPatch_[f] < 0)
            {
                visit(root.neighbour[f], 2 * f + 1);
            }
        }
    };
    std::vector<int>& offsets = cellFaces_.offsets;
    offsets.resize(nRootCells_ + 1);
    eachSide([&](int cell, int) { ++offsets[cell + 1]; });
    std::partial_sum(offsets.begin(), offsets.end(), offsets.begin());
    std::vector<int> next = offsets;
    cellFaces_.values.resize(offsets.back());
    eachSide([&](int cell, int face) { cellFaces_.values[next[cell]++] = face; });
    for (int c = 0; c < nRootCells_; ++c)
    {
        cells_[c].root = c;
    }

    Lists outlines = root.faces;
    pairCyclics(root);
    pairBaffles(outlines);
    adoptHanging(outlines);
    freezeThin();
    freezeWalls();
    inferLevels(root);
}

void Forest::pairCyclics(const Polyhedra& root)
{
    const std::runtime_error unmatched(
        "the faces or points of a cyclic's two halves are not in matching order. "
        "Run createPatch to order them, or use cyclicAMI");
    for (int patch = 0; patch < static_cast<int>(roles_.size()); ++patch)
    {
        const int partner = roles_[patch].partner;
        if (partner <= patch)
        {
            continue;
        }
        if (root.patchSizes[patch] != root.patchSizes[partner])
        {
            throw unmatched;
        }
        const int first = place(rootPatch_, patch), shift = place(rootPatch_, partner) - first;
        std::map<int, int> image;
        for (int f = first; f < first + root.patchSizes[patch]; ++f)
        {
            s_.faces[f].twin = f + shift;
            s_.faces[f + shift].twin = f;
            const Row v = root.faces[f], w = root.faces[f + shift];
            for (int i = 0, n = v.size(); i < n; ++i)
            {
                if (w.size() != n ||
                    image.try_emplace(v[i], w[(n - i) % n]).first->second != w[(n - i) % n])
                {
                    throw unmatched;
                }
            }
        }
        s_.pointTwins.insert(s_.pointTwins.end(), image.begin(), image.end());
    }
}

// Two boundary faces on the same points are a baffle. The second is turned to start as the first.
void Forest::pairBaffles(Lists& outlines)
{
    std::unordered_multimap<std::uint64_t, int> seen;
    for (int f = 0; f < nRootFaces_; ++f)
    {
        if (rootPatch_[f] < 0 || role(f).thin || s_.faces[f].twin >= 0)
        {
            continue;
        }
        const Row v = outlines[f];
        const auto [low, high] = std::minmax_element(v.begin(), v.end());
        const std::uint64_t key = std::uint64_t(*low) << 32 | std::uint64_t(*high);
        for (auto [entry, end] = seen.equal_range(key); entry != end; ++entry)
        {
            const int other = entry->second;
            const Row w = outlines[other];
            const int n = v.size(), start = place(v, w[0]);
            bool same = start >= 0 && w.size() == n && s_.faces[other].twin < 0;
            for (int i = 0; same && i < n; ++i)
            {
                same = w[i] == v[(start + n - i) % n];
            }
            if (same)
            {
                const auto first = outlines.values.begin() + outlines.offsets[f];
                std::rotate(first, first + start, first + n);
                s_.faces[f].twin = other;
                s_.faces[other].twin = f;
                break;
            }
        }
        seen.emplace(key, f);
    }
}

void Forest::adoptHanging(const Lists& outlines)
{
    // In 3D, snapping has moved hanging points off their edges: by up to 40 degrees, here.
    const Tolerance tolerance =
        s_.thin ? Tolerance{0.971, 0.971, 0.06} : Tolerance{0.996, 0.77, 0.2};
    std::vector<std::pair<int, std::vector<Hanging>>> sides;
    std::vector<char> onRim(nRootPoints_);
    for (int f = 0; f < nRootFaces_; ++f)
    {
        const int twin = s_.faces[f].twin;
        for (int p : outlines[f])
        {
            onRim[p] |= s_.thin && rootPatch_[f] >= 0 && !role(f).thin && twin < 0;
        }
        if ((twin < 0 || twin > f) && (!s_.thin || role(f).thin))
        {
            for (auto& side : s_.findHanging(outlines[f], tolerance))
            {
                sides.emplace_back(f, std::move(side));
            }
        }
    }

    // A point cannot hang on an edge that the mesh has, as it may beside a sliver.
    Edges real;
    for (int f = 0; !sides.empty() && f < nRootFaces_; ++f)
    {
        const Row v = outlines[f];
        for (int i = 0; i < v.size(); ++i)
        {
            real.at(v[i], v[(i + 1) % v.size()]);
        }
    }
    std::vector<char> dropped(outlines.values.size());
    for (const auto& [face, side] : sides)
    {
        const int n = outlines[face].size();
        std::vector<std::array<int, 4>> found; // a face, and three places in `outlines`
        for (const Hanging& h : side)
        {
            for (int f : {face, s_.faces[face].twin})
            {
                const auto at = [&](int i)
                { return outlines.offsets[f] + (f > face ? n - i : i) % n; };
                if (f >= 0)
                {
                    found.push_back({f, at(h.before), at(h.middle), at(h.after)});
                }
            }
        }
        const std::vector<int>& v = outlines.values;
        const auto fits = [&](const std::array<int, 4>& h)
        {
            const int known = s_.edges.hangingPoint(v[h[1]], v[h[3]]);
            return !onRim[v[h[2]]] && !real.find(v[h[1]], v[h[3]]) &&
                   (known < 0 || known == v[h[2]]);
        };
        if (std::all_of(found.begin(), found.end(), fits))
        {
            for (const auto& [f, before, middle, after] : found)
            {
                s_.edges.hang(v[before], v[middle], v[after]);
                dropped[middle] = s_.faces[f].hangs = true;
            }
        }
    }

    std::vector<int> kept;
    for (int f = 0; f < nRootFaces_; ++f)
    {
        kept.clear();
        for (int i = outlines.offsets[f]; i < outlines.offsets[f + 1]; ++i)
        {
            if (!dropped[i])
            {
                kept.push_back(outlines.values[i]);
            }
        }
        const int twin = s_.faces[f].twin;
        if (twin >= 0 && twin < f && dropped[outlines.offsets[f]])
        {
            std::rotate(kept.begin(), kept.end() - 1, kept.end());
        }
        s_.corners.append(kept);
    }
}

} // namespace foamadapt

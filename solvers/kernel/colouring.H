// Which states can be perturbed together, because their effects do not overlap.
#pragma once

#include "jacobian.H"

#include <algorithm>
#include <numeric>

namespace foamadapt
{

// Walks outwards from a state. A site is a cell, or `nCells` plus a face.
class Neighbourhood
{
public:
    explicit Neighbourhood(const Layout& layout)
        : layout_(layout), start_(layout.nCells + 1), seen_(layout.nCells + layout.nFaces())
    {
        const auto eachSide = [&](auto&& visit)
        {
            for (int f = 0; f < layout.nFaces(); ++f)
            {
                for (int k = layout.faceStarts[f]; k < layout.faceStarts[f + 1]; ++k)
                {
                    visit(layout.faceCells[k], f);
                }
            }
        };
        eachSide([&](int c, int) { ++start_[c + 1]; });
        std::partial_sum(start_.begin(), start_.end(), start_.begin());
        faces_.resize(start_.back());
        std::vector<int> next(start_);
        eachSide([&](int c, int f) { faces_[next[c]++] = f; });
    }

    // The sites within reach of a site. `rings` then tells how far each is.
    const std::vector<int>& around(int site, Reach reach)
    {
        const int nCells = layout_.nCells;
        ++stamp_;
        sites_.clear();
        rings.clear();
        if (site < nCells)
        {
            add(site, 0);
        }
        else
        {
            addCellsOf(site - nCells, 0);
        }
        const int last = std::max(reach.cells, reach.faces);
        for (std::size_t i = 0; i < sites_.size(); ++i)
        {
            const int c = sites_[i];
            const int ring = rings[i];
            const bool withFaces = layout_.faceStates && ring <= reach.faces;
            if (ring == last && !withFaces)
            {
                break;
            }
            for (int k = c < nCells ? start_[c] : 0; c < nCells && k < start_[c + 1]; ++k)
            {
                const int f = faces_[k];
                if (withFaces)
                {
                    add(nCells + f, ring);
                }
                if (ring < last)
                {
                    addCellsOf(f, ring + 1);
                }
            }
        }
        return sites_;
    }

    int nSites() const { return static_cast<int>(seen_.size()); }

    std::vector<int> rings;

private:
    void add(int site, int ring)
    {
        if (seen_[site] != stamp_)
        {
            seen_[site] = stamp_;
            sites_.push_back(site);
            rings.push_back(ring);
        }
    }

    void addCellsOf(int face, int ring)
    {
        for (int k = layout_.faceStarts[face]; k < layout_.faceStarts[face + 1]; ++k)
        {
            add(layout_.faceCells[k], ring);
        }
    }

    const Layout& layout_;
    std::vector<int> start_, faces_, sites_;
    std::vector<std::int64_t> seen_;
    std::int64_t stamp_ = 0;
};

using Groups = std::vector<std::vector<int>>;

// Groups the sites from `first` to `last` so that no two of a group reach the same site.
inline Groups colour(Neighbourhood& walk, int first, int last, Reach reach)
{
    Groups groups;
    std::vector<int> waiting(last - first);
    std::iota(waiting.begin(), waiting.end(), first);
    while (!waiting.empty()) // a pass hands out up to 64 colours, one to a bit
    {
        const std::size_t base = groups.size();
        std::vector<std::uint64_t> used(walk.nSites());
        std::vector<int> later;
        for (int site : waiting)
        {
            const std::vector<int>& reached = walk.around(site, reach);
            std::uint64_t taken = 0;
            for (int s : reached)
            {
                taken |= used[s];
            }
            if (~taken == 0)
            {
                later.push_back(site);
                continue;
            }
            const int bit = __builtin_ctzll(~taken);
            for (int s : reached)
            {
                used[s] |= std::uint64_t(1) << bit;
            }
            groups.resize(std::max(groups.size(), base + bit + 1));
            groups[base + bit].push_back(site);
        }
        waiting.swap(later);
    }
    return groups;
}

} // namespace foamadapt

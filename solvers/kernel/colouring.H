// Which states can be perturbed together, because their effects do not overlap.
#pragma once

#include "jacobian.H"

#include <algorithm>
#include <deque>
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

// Lists of numbers, stored end to end.
struct Lists
{
    std::vector<std::size_t> starts{0};
    std::vector<int> items;

    struct Range
    {
        const int *first, *last;
        const int* begin() const { return first; }
        const int* end() const { return last; }
    };

    int size() const { return static_cast<int>(starts.size()) - 1; }
    Range operator[](int i) const
    {
        return {items.data() + starts[i], items.data() + starts[i + 1]};
    }

    // For each of `count` numbers, the lists that hold it.
    Lists transposed(int count) const
    {
        Lists turned{std::vector<std::size_t>(count + 1), std::vector<int>(items.size())};
        for (int item : items)
        {
            ++turned.starts[item + 1];
        }
        std::partial_sum(turned.starts.begin(), turned.starts.end(), turned.starts.begin());
        std::vector<std::size_t> next(turned.starts);
        for (int i = 0; i < size(); ++i)
        {
            for (int item : (*this)[i])
            {
                turned.items[next[item]++] = i;
            }
        }
        return turned;
    }
};

// What each of the sites from `first` to `last` reaches.
inline Lists stencils(Neighbourhood& walk, int first, int last, Reach reach)
{
    Lists lists;
    for (int site = first; site < last; ++site)
    {
        const std::vector<int>& reached = walk.around(site, reach);
        lists.items.insert(lists.items.end(), reached.begin(), reached.end());
        lists.starts.push_back(lists.items.size());
    }
    return lists;
}

// Groups the stencils so that no two of a group share a site, by Brelaz's DSATUR: the next to be
// coloured is one that has the most colours ruled out. That takes a fifth fewer colours than going
// through them in order, and each colour costs a residual for each variable.
inline Groups colour(const Lists& stencils, int nSites)
{
    constexpr int done = -1;
    const int n = stencils.size();
    const Lists reachedBy = stencils.transposed(nSites);
    std::vector<int> saturation(n);
    std::vector<std::vector<char>> ruledOut; // for each colour
    // A stencil stands in the queue of each saturation that it has had; only the last one counts.
    std::vector<std::deque<int>> queues(1, std::deque<int>(n));
    std::iota(queues[0].begin(), queues[0].end(), 0);

    Groups groups;
    for (int top = 0; top >= 0;)
    {
        if (queues[top].empty())
        {
            --top;
            continue;
        }
        const int i = queues[top].front();
        queues[top].pop_front();
        if (saturation[i] != top)
        {
            continue;
        }
        std::size_t chosen = 0;
        while (chosen < groups.size() && ruledOut[chosen][i])
        {
            ++chosen;
        }
        if (chosen == groups.size())
        {
            groups.emplace_back();
            queues.emplace_back();
            ruledOut.emplace_back(n);
        }
        groups[chosen].push_back(i);
        saturation[i] = done;
        char* const isOut = ruledOut[chosen].data();
        for (int site : stencils[i])
        {
            for (int j : reachedBy[site])
            {
                if (!isOut[j])
                {
                    isOut[j] = 1;
                    if (saturation[j] != done)
                    {
                        queues[++saturation[j]].push_back(j);
                        top = std::max(top, saturation[j]);
                    }
                }
            }
        }
    }
    for (std::vector<int>& group : groups)
    {
        std::sort(group.begin(), group.end());
    }
    return groups;
}

} // namespace foamadapt

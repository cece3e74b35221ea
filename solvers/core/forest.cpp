// Which cells of a forest are split: planting, 2:1 balance, coarsening and history.
#include "forest.hpp"

#include <algorithm>
#include <numeric>
#include <stdexcept>
#include <unordered_set>

namespace foamadapt
{

Forest::Forest(const Polyhedra& root, const std::vector<int>& thinPatches)
    : nRootPoints_(static_cast<int>(root.points.size())), nRootCells_(root.nCells),
      nPatches_(static_cast<int>(root.patchSizes.size())), rootPatch_(root.neighbour.size(), -1),
      points_(root.points), faces_(root.faces.size()), corners_(root.faces), cells_(root.nCells)
{
    for (int patch = 0; patch < nPatches_; ++patch)
    {
        rootPatch_.insert(rootPatch_.end(), root.patchSizes[patch], patch);
    }
    std::vector<std::vector<int>> facesOfCell(nRootCells_);
    for (int f = 0; f < root.faces.size(); ++f)
    {
        faces_[f].root = f;
        faces_[f].cell = {root.owner[f], rootPatch_[f] < 0 ? root.neighbour[f] : -1};
        for (int c : faces_[f].cell)
        {
            if (c >= 0)
            {
                facesOfCell[c].push_back(f);
            }
        }
    }
    for (int c = 0; c < nRootCells_; ++c)
    {
        cells_[c].root = c;
        cellFaces_.append(facesOfCell[c]);
    }
    findColumns(root, thinPatches);
    adoptJumps(thinPatches);
}

void Forest::findColumns(const Polyhedra& root, const std::vector<int>& thinPatches)
{
    nColumns_ = nRootPoints_;
    column_.resize(nRootPoints_);
    std::iota(column_.begin(), column_.end(), 0);

    const auto isThin = [&](int f) { return rootPatch_[f] >= 0 && thinPatches[rootPatch_[f]]; };
    const auto eachEdge = [&](bool ofThinFaces, auto&& visit)
    {
        for (int f = 0; f < root.faces.size(); ++f)
        {
            const Row v = root.faces[f];
            for (int i = 0; isThin(f) == ofThinFaces && i < v.size(); ++i)
            {
                visit(v[i], v[(i + 1) % v.size()]);
            }
        }
    };
    const auto nThinFaces = std::count_if(cellFaces_[0].begin(), cellFaces_[0].end(), isThin);
    thin_ = nThinFaces > 0;
    if (!thin_)
    {
        return;
    }

    // In 2D the edges across are those that no thin face has; in 1D, all those of other faces.
    std::unordered_set<std::uint64_t> along;
    if (nThinFaces <= 2)
    {
        eachEdge(true, [&](int a, int b) { along.insert(key(a, b)); });
    }
    const auto find = [&](int p)
    {
        while (column_[p] != p)
        {
            p = column_[p] = column_[column_[p]];
        }
        return p;
    };
    eachEdge(false,
             [&](int a, int b)
             {
                 if (along.count(key(a, b)) == 0)
                 {
                     const int target = find(b);
                     column_[find(a)] = target;
                 }
             });
    for (int p = 0; p < nRootPoints_; ++p)
    {
        column_[p] = find(p);
    }
}

std::vector<int> Forest::leafCells() const
{
    std::vector<int> leaves;
    const auto descend = [&](auto&& self, int c) -> void
    {
        if (!cells_[c].split)
        {
            leaves.push_back(c);
            return;
        }
        for (int i = 0; i < cells_[c].nChildren; ++i)
        {
            self(self, cells_[c].firstChild + i);
        }
    };
    for (int c = 0; c < nRootCells_; ++c)
    {
        descend(descend, c);
    }
    return leaves;
}

// The deepest level, plus `extra`, among the leaves that have each point as a corner; else -1.
std::vector<int> Forest::deepestAtPoints(const std::vector<int>& leaves,
                                         const std::vector<std::uint8_t>& extra) const
{
    std::vector<int> deepest(points_.size(), -1);
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        const int level = cells_[leaves[i]].level + (!extra.empty() && extra[i]);
        eachCorner(leaves[i], [&](int p) { deepest[p] = std::max(deepest[p], level); });
    }
    return deepest;
}

std::vector<int> Forest::refine(std::vector<std::uint8_t> marks)
{
    const std::vector<int> leaves = leafCells();
    if (marks.size() != leaves.size())
    {
        throw std::invalid_argument("there must be one mark for each cell");
    }
    // Marks are only ever added, so this ends.
    for (bool grew = true; grew;)
    {
        grew = false;
        const std::vector<int> deepest = deepestAtPoints(leaves, marks);
        for (std::size_t i = 0; i < leaves.size(); ++i)
        {
            if (!marks[i])
            {
                const int limit = cells_[leaves[i]].level + 1;
                eachCorner(leaves[i], [&](int p) { marks[i] |= deepest[p] > limit; });
                grew = grew || marks[i];
            }
        }
    }

    std::vector<int> oldLeaf;
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        if (marks[i])
        {
            splitCell(leaves[i]);
        }
        oldLeaf.insert(oldLeaf.end(), marks[i] ? cells_[leaves[i]].nChildren : 1,
                       static_cast<int>(i));
    }
    return oldLeaf;
}

std::vector<int> Forest::coarsen(const std::vector<std::uint8_t>& marks)
{
    const std::vector<int> leaves = leafCells();
    if (marks.size() != leaves.size())
    {
        throw std::invalid_argument("there must be one mark for each cell");
    }
    const std::vector<int> deepest = deepestAtPoints(leaves, {});
    std::vector<int> votes(cells_.size());
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        const Cell& cell = cells_[leaves[i]];
        bool allowed = marks[i] && cell.parent >= 0;
        eachCorner(leaves[i], [&](int p) { allowed = allowed && deepest[p] <= cell.level; });
        if (allowed)
        {
            ++votes[cell.parent];
        }
    }

    std::vector<int> newLeaf;
    int count = 0;
    for (int leaf : leaves)
    {
        const int parent = cells_[leaf].parent;
        const bool merged = parent >= 0 && votes[parent] == cells_[parent].nChildren;
        if (merged)
        {
            cells_[parent].split = false;
        }
        count += !merged || leaf == cells_[parent].firstChild;
        newLeaf.push_back(count - 1);
    }
    return newLeaf;
}

std::vector<std::uint8_t> Forest::history() const
{
    std::vector<std::uint8_t> flags;
    const auto descend = [&](auto&& self, int c) -> void
    {
        flags.push_back(cells_[c].split);
        for (int i = 0; cells_[c].split && i < cells_[c].nChildren; ++i)
        {
            self(self, cells_[c].firstChild + i);
        }
    };
    for (int c = 0; c < nRootCells_; ++c)
    {
        descend(descend, c);
    }
    return flags;
}

void Forest::replay(const std::vector<std::uint8_t>& history)
{
    constexpr int deepestLevel = 50; // past this, doubles cannot tell a cell's corners apart
    const std::invalid_argument misfit("the refinement history does not fit the starting mesh");
    std::size_t next = 0;
    const auto descend = [&](auto&& self, int c) -> void
    {
        if (next == history.size() || cells_[c].level > deepestLevel)
        {
            throw misfit;
        }
        if (history[next++])
        {
            splitCell(c);
            for (int i = 0; i < cells_[c].nChildren; ++i)
            {
                self(self, cells_[c].firstChild + i);
            }
        }
    };
    for (int c = 0; c < nRootCells_; ++c)
    {
        descend(descend, c);
    }
    if (next != history.size())
    {
        throw misfit;
    }
}

std::vector<Point> Forest::interpolate(std::vector<Point> values) const
{
    values.resize(points_.size());
    for (int i = 0; i < pointParents_.size(); ++i)
    {
        const Row parents = pointParents_[i];
        for (int p : parents)
        {
            for (int d = 0; d < 3; ++d)
            {
                values[nRootPoints_ + i][d] += values[p][d] / parents.size();
            }
        }
    }
    return values;
}

} // namespace foamadapt

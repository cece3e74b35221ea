// Which cells of a forest are split: 2:1 balance, coarsening and history.
#include "forest.hpp"

#include <stdexcept>

namespace foamadapt
{

void Forest::splitCell(int cell)
{
    cells_[cell].split = true;
    if (cells_[cell].nChildren > 0)
    {
        return;
    }
    std::vector<int> walls;
    for (int face : cellFaces_[cell])
    {
        if (role(face / 2).keepsHeight)
        {
            walls.push_back(face / 2);
        }
    }
    cells_[cell].firstChild = static_cast<int>(cells_.size());
    cells_[cell].nChildren = splitter_.split(s_, cellFaces_[cell], view(walls), cellFaces_);
    Cell child;
    child.parent = cell;
    child.level = cells_[cell].level + 1;
    child.root = cells_[cell].root;
    cells_.resize(cellFaces_.size(), child);
}

std::vector<int> Forest::leafCells() const
{
    std::vector<int> leaves;
    for (int c = 0; c < nRootCells_; ++c)
    {
        eachLeaf(c, [&](int leaf) { leaves.push_back(leaf); });
    }
    return leaves;
}

std::vector<int> Forest::trunkCells() const
{
    std::vector<int> trunks;
    const auto descend = [&](auto&& self, int c) -> void
    {
        if (isTrunk(c))
        {
            trunks.push_back(c);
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
    return trunks;
}

// The highest value among the leaves at each point, and at its images across cyclics.
std::vector<int> Forest::highestAtPoints(const std::vector<int>& leaves,
                                         const std::vector<int>& values) const
{
    std::vector<int> highest(s_.points.size(), none);
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        if (values[i] != none)
        {
            eachCorner(leaves[i], [&](int p) { highest[p] = std::max(highest[p], values[i]); });
        }
    }
    for (bool grew = true; grew;)
    {
        grew = false;
        for (const auto& [a, b] : s_.pointTwins)
        {
            grew = grew || highest[a] != highest[b];
            highest[a] = highest[b] = std::max(highest[a], highest[b]);
        }
    }
    return highest;
}

std::vector<int> Forest::refine(std::vector<std::uint8_t> marks)
{
    const std::vector<int> leaves = leafCells();
    if (marks.size() != leaves.size())
    {
        throw std::invalid_argument("there must be one mark for each cell");
    }
    // Holds spread to finer neighbours, then marks to coarser ones. Both only grow, so this ends.
    for (const auto& [mark, sign] : {std::pair{held, -1}, std::pair{marked, 1}})
    {
        std::vector<int> front(leaves.size());
        for (std::size_t i = 0; i < leaves.size(); ++i)
        {
            front[i] = marks[i] == mark ? sign * cells_[leaves[i]].level : none;
        }
        while (std::any_of(front.begin(), front.end(), [](int value) { return value != none; }))
        {
            const std::vector<int> highest = highestAtPoints(leaves, front);
            for (std::size_t i = 0; i < leaves.size(); ++i)
            {
                const int own = sign * cells_[leaves[i]].level;
                bool reached = false;
                if (marks[i] < mark)
                {
                    eachCorner(leaves[i], [&](int p) { reached = reached || highest[p] > own; });
                }
                front[i] = reached ? own : none;
                marks[i] = reached ? std::uint8_t(mark) : marks[i];
            }
        }
    }

    std::vector<int> oldLeaf;
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        if (marks[i] == marked)
        {
            splitCell(leaves[i]);
        }
        oldLeaf.insert(oldLeaf.end(), marks[i] == marked ? cells_[leaves[i]].nChildren : 1,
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
    // Starting cells hold nothing back, since the starting mesh need not be balanced.
    std::vector<int> levels;
    for (int leaf : leaves)
    {
        levels.push_back(leaf < nFixed_ ? none : cells_[leaf].level);
    }
    const std::vector<int> deepest = highestAtPoints(leaves, levels);
    std::vector<int> votes(cells_.size());
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        const Cell& cell = cells_[leaves[i]];
        bool allowed = marks[i] && leaves[i] >= nFixed_;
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
        const bool merged = leaf >= nFixed_ && votes[parent] == cells_[parent].nChildren;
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
    std::vector<std::uint8_t> flags = sheetHistory();
    const auto descend = [&](auto&& self, int c) -> void
    {
        flags.push_back(cells_[c].split);
        for (int i = 0; cells_[c].split && i < cells_[c].nChildren; ++i)
        {
            self(self, cells_[c].firstChild + i);
        }
    };
    for (int c : trunkCells())
    {
        descend(descend, c);
    }
    return flags;
}

void Forest::replay(const std::vector<std::uint8_t>& history)
{
    constexpr int deepestLevel = 50; // past this, doubles cannot tell a cell's corners apart
    const std::invalid_argument misfit("the refinement history does not fit the starting mesh");
    std::size_t next = sheetBytes(history);
    if (!replaySheets({history.begin(), history.begin() + next}))
    {
        throw misfit;
    }
    const auto descend = [&](auto&& self, int c) -> void
    {
        if (next == history.size() || history[next] > 1 ||
            cells_[c].level - cells_[cells_[c].root].level > deepestLevel)
        {
            throw misfit;
        }
        cells_[c].split = history[next++];
        if (cells_[c].split)
        {
            splitCell(c);
            for (int i = 0; i < cells_[c].nChildren; ++i)
            {
                self(self, cells_[c].firstChild + i);
            }
        }
    };
    for (int c : trunkCells())
    {
        descend(descend, c);
    }
    if (next != history.size())
    {
        throw misfit;
    }
}

} // namespace foamadapt

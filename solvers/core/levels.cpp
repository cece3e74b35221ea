// The levels that a starting mesh's own jumps imply. They steer 2:1 balance, and nothing else.
#include "forest.hpp"

#include <deque>

namespace foamadapt
{

void Forest::inferLevels(const Polyhedra& root)
{
    if (std::none_of(s_.faces.begin(), s_.faces.end(), [](const Face& f) { return f.hangs; }))
    {
        return;
    }
    // A cell is coarser than a face if at most half of the face's corners are its own.
    std::vector<char> coarser(2 * nRootFaces_), regular(nRootCells_, 1), plain(nRootCells_);
    std::vector<int> corners;
    for (int c = 0; c < nRootCells_; ++c)
    {
        plain[c] = s_.isPlain(cellFaces_[c]);
        s_.findCorners(cellFaces_[c], true, corners);
        regular[c] = s_.thin || corners.size() == 8;
        for (int f : cellFaces_[c])
        {
            const Row v = s_.corners[f / 2];
            const auto own = [&](int p) { return place(corners, p) >= 0; };
            coarser[f] = 2 * std::count_if(v.begin(), v.end(), own) <= v.size();
        }
    }
    const auto opposite = [&](int sided)
    {
        const int f = sided / 2;
        return rootPatch_[f] < 0 ? sided ^ 1 : role(f).partner >= 0 ? 2 * s_.faces[f].twin : -1;
    };
    const auto holder = [&](int sided)
    { return (sided % 2 ? root.neighbour : root.owner)[sided / 2]; };

    // Levels spread first between plain hexahedra, then to the others, and last to odd cells.
    std::vector<int> level(nRootCells_), region;
    std::vector<char> seen(nRootCells_);
    std::array<std::deque<std::pair<int, int>>, 3> queues;
    for (int seed = 0; seed < nRootCells_; ++seed)
    {
        region.clear();
        queues[0].assign(!seen[seed], {seed, 0});
        int coarsest = 0;
        for (std::size_t rank = 0; rank < queues.size();)
        {
            if (queues[rank].empty())
            {
                ++rank;
                continue;
            }
            const auto [c, value] = queues[rank].front();
            queues[std::exchange(rank, 0)].pop_front();
            if (std::exchange(seen[c], 1))
            {
                continue;
            }
            level[c] = value;
            coarsest = std::min(coarsest, value);
            region.push_back(c);
            for (int f : cellFaces_[c])
            {
                const int g = opposite(f);
                if (g >= 0 && !seen[holder(g)])
                {
                    const int step = coarser[f] - coarser[g];
                    const bool sure =
                        regular[c] && regular[holder(g)] && !(coarser[f] && coarser[g]);
                    queues[!sure                          ? 2
                           : plain[c] && plain[holder(g)] ? 0
                                                          : 1]
                        .emplace_back(holder(g), value + step);
                }
            }
        }
        for (int c : region)
        {
            level[c] -= coarsest;
        }
    }

    // Polyhedra and cells split in one direction only look like jumps, but give no levels.
    long jumps = 0, misfits = 0;
    for (int f = 0; f < static_cast<int>(root.neighbour.size()); ++f)
    {
        const int step = coarser[2 * f] - coarser[2 * f + 1];
        jumps += step != 0;
        misfits += level[root.neighbour[f]] - level[root.owner[f]] != step;
    }
    for (int c = 0; 3 * misfits <= jumps && c < nRootCells_; ++c)
    {
        cells_[c].level = level[c];
    }
}

std::vector<int> Forest::rootLevels() const
{
    std::vector<int> levels;
    for (int c = 0; c < nRootCells_; ++c)
    {
        levels.push_back(cells_[c].level);
    }
    return levels;
}

} // namespace foamadapt

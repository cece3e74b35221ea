// Recognises the level jumps that a 2D starting mesh already has.
//
// A square with a hanging point is a pentagon. Split as one, it would give five children, one of
// them with a flat corner for ever. So it is planted as a square whose side is already split.
#include "forest.hpp"

#include <algorithm>
#include <cmath>

namespace foamadapt
{
namespace
{

// Is `p` near the middle of the straight line from `a` to `b`?
bool isMidway(const Point& a, const Point& p, const Point& b)
{
    double length = 0, miss = 0;
    for (int d = 0; d < 3; ++d)
    {
        length += std::pow(b[d] - a[d], 2);
        miss += std::pow(p[d] - (a[d] + b[d]) / 2, 2);
    }
    return miss < std::pow(0.06, 2) * length;
}

bool holds(Row row, int value)
{
    return std::find(row.begin(), row.end(), value) != row.end();
}

} // namespace

std::vector<Forest::Jump> Forest::findJumps(const std::vector<int>& thinPatches) const
{
    std::vector<Jump> jumps;
    for (int c = 0; c < nRootCells_; ++c)
    {
        const Row faces = cellFaces_[c];
        const auto isCap = [&](int f) { return rootPatch_[f] >= 0 && thinPatches[rootPatch_[f]]; };
        if (std::count_if(faces.begin(), faces.end(), isCap) != 2)
        {
            return {};
        }
        const Row cap = corners_[*std::find_if(faces.begin(), faces.end(), isCap)];
        const int n = cap.size();
        const std::size_t before = jumps.size();
        for (int i = 0; i < n; ++i)
        {
            const int a = cap[(i + n - 1) % n], p = cap[i], b = cap[(i + 1) % n];
            std::vector<int> halves;
            for (int f : faces)
            {
                if (rootPatch_[f] < 0 && corners_[f].size() == 4 && holds(corners_[f], p))
                {
                    halves.push_back(f);
                }
            }
            if (halves.size() == 2 && isMidway(points_[a], points_[p], points_[b]))
            {
                jumps.push_back({c, column_[p], {halves[0], halves[1]}});
                // Two such points in a row are a side cut in three or more, which no split gives.
                const auto besideAnother = [&](const Jump& other)
                { return other.column == column_[a] || other.column == column_[b]; };
                if (std::any_of(jumps.begin() + before, jumps.end(), besideAnother))
                {
                    return {};
                }
            }
        }
    }
    return jumps;
}

// Gives each cell a level from the jumps between them. False if no levels fit.
bool Forest::assignLevels(const std::vector<Jump>& jumps)
{
    std::vector<int> coarseSide(faces_.size(), -1);
    for (const Jump& jump : jumps)
    {
        coarseSide[jump.halves[0]] = coarseSide[jump.halves[1]] = jump.cell;
    }
    std::vector<int> level(nRootCells_), queue;
    std::vector<char> seen(nRootCells_);
    for (int seed = 0; seed < nRootCells_; ++seed)
    {
        queue.assign(!seen[seed], seed);
        seen[seed] = 1;
        for (std::size_t i = 0; i < queue.size(); ++i)
        {
            const int c = queue[i];
            for (int f : cellFaces_[c])
            {
                const int other = faces_[f].cell[faces_[f].cell[0] == c];
                const int step = coarseSide[f] < 0 ? 0 : coarseSide[f] == c ? 1 : -1;
                if (other >= 0 && !seen[other])
                {
                    seen[other] = 1;
                    level[other] = level[c] + step;
                    queue.push_back(other);
                }
                if (other >= 0 && level[other] != level[c] + step)
                {
                    return false;
                }
            }
        }
    }
    const int coarsest = *std::min_element(level.begin(), level.end());
    for (int c = 0; c < nRootCells_; ++c)
    {
        cells_[c].level = level[c] - coarsest;
    }
    return true;
}

void Forest::adoptJumps(const std::vector<int>& thinPatches)
{
    const std::vector<Jump> jumps = findJumps(thinPatches);
    if (jumps.empty() || !assignLevels(jumps))
    {
        return;
    }
    const auto unpack = [](const Lists& lists)
    {
        std::vector<std::vector<int>> rows;
        for (int i = 0; i < lists.size(); ++i)
        {
            rows.emplace_back(lists[i].begin(), lists[i].end());
        }
        return rows;
    };
    auto corners = unpack(corners_);
    auto cellFaces = unpack(cellFaces_);
    const auto erase = [](std::vector<int>& row, auto&& unwanted)
    { row.erase(std::remove_if(row.begin(), row.end(), unwanted), row.end()); };

    // The two halves are copied, to lie side by side after the whole face that they now divide.
    for (const Jump& jump : jumps)
    {
        const auto hangs = [&](int p) { return column_[p] == jump.column; };
        const int whole = static_cast<int>(faces_.size());
        faces_.push_back({{jump.cell, -1}, -1, whole + 1, 2, -1, -1});
        corners.emplace_back();
        std::array<int, 2> hanging{};
        for (int i = 0; i < 2; ++i)
        {
            const int half = jump.halves[i];
            const int side = faces_[half].cell[0] == jump.cell;
            const int fine = faces_[half].cell[side];
            std::vector<int> v = corners[half];
            if (side == 0)
            {
                std::reverse(v.begin(), v.end());
            }
            while (!hangs(v[0]) || !hangs(v[3]))
            {
                std::rotate(v.begin(), v.begin() + 1, v.end());
            }
            hanging[i] = v[3];
            corners[whole].insert(corners[whole].end(), {v[1], v[2]});
            faces_.push_back({{-1, fine}, whole, -1, 0, column_[v[1]], half});
            corners.push_back(v);
            std::replace(cellFaces[fine].begin(), cellFaces[fine].end(), half, whole + 1 + i);
        }
        const std::vector<int>& v = corners[whole];
        midpoints_[key(v[1], v[2])] = hanging[0];
        midpoints_[key(v[3], v[0])] = hanging[1];
        midColumns_[key(column_[v[0]], column_[v[2]])] = jump.column;

        std::vector<int>& own = cellFaces[jump.cell];
        erase(own, [&](int f) { return f == jump.halves[0] || f == jump.halves[1]; });
        for (int f : own)
        {
            erase(corners[f], hangs);
        }
        own.push_back(whole);
    }

    const auto pack = [](const std::vector<std::vector<int>>& rows)
    {
        Lists lists;
        for (const std::vector<int>& row : rows)
        {
            lists.append(row);
        }
        return lists;
    };
    corners_ = pack(corners);
    cellFaces_ = pack(cellFaces);
}

} // namespace foamadapt

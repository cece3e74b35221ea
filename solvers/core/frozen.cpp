// Finds the edges of a starting mesh that are never cut.
#include "forest.hpp"

#include <stdexcept>

namespace foamadapt
{

// In 2D the edges across are those that no thin face has; in 1D, those within a cross-section.
void Forest::freezeThin()
{
    if (!s_.thin)
    {
        return;
    }
    const auto countThin = [&](int cell)
    {
        const Row faces = cellFaces_[cell];
        return std::count_if(faces.begin(), faces.end(), [&](int f) { return role(f / 2).thin; });
    };
    bool line = false;
    for (int c = 0; c < nRootCells_; ++c)
    {
        if (countThin(c) < 2)
        {
            throw std::runtime_error("it has empty or wedge patches but is not one cell thick");
        }
        line = line || countThin(c) > 2;
    }
    Edges along;
    std::vector<int> outline;
    std::vector<char> inSection(nRootPoints_);
    for (int f = 0; !line && f < nRootFaces_; ++f)
    {
        outline.clear();
        if (role(f).thin)
        {
            s_.appendOutline(f, outline);
        }
        for (std::size_t i = 0; i < outline.size(); ++i)
        {
            along.at(outline[i], outline[(i + 1) % outline.size()]);
        }
    }
    for (int f = 0; f < nRootFaces_; ++f)
    {
        eachEdge(f,
                 [&](int a, int b)
                 {
                     if (!role(f).thin && !along.find(a, b))
                     {
                         s_.edges.at(a, b).frozen = true;
                         inSection[a] = 1;
                     }
                 });
    }
    for (int f = 0; line && f < nRootFaces_; ++f)
    {
        eachEdge(f,
                 [&](int a, int b) { s_.edges.at(a, b).frozen |= !inSection[a] && !inSection[b]; });
    }
}

void Forest::freezeWalls()
{
    std::vector<char> onWall(nRootPoints_);
    std::vector<int> corners, tops;
    for (int c = 0; c < nRootCells_; ++c)
    {
        for (int sided : cellFaces_[c])
        {
            if (!role(sided / 2).keepsHeight)
            {
                continue;
            }
            // Only a cell that stands on its wall face as a prism does can be split along it.
            const Row base = s_.corners[sided / 2];
            s_.findCorners(cellFaces_[c], true, corners);
            std::vector<int> outline;
            s_.appendOutline(sided / 2, outline);
            tops.assign(base.size(), -1);
            const auto rise = [&](int from, int to)
            {
                const int i = place(base, from);
                if (i < 0 || place(outline, to) >= 0)
                {
                    return;
                }
                tops[i] = to;
                for (int p : corners) // past a hanging point
                {
                    if (place(corners, to) < 0 &&
                        straightness(s_.points[from], s_.points[to], s_.points[p]) > 0.8)
                    {
                        tops[i] = p;
                    }
                }
            };
            for (int f : cellFaces_[c])
            {
                eachEdge(f / 2, [&](int a, int b) { rise(a, b), rise(b, a); });
            }
            const auto isOwn = [&](int p)
            { return p >= 0 && std::count(tops.begin(), tops.end(), p) == 1; };
            if (corners.size() == 2 * tops.size() && std::all_of(tops.begin(), tops.end(), isOwn))
            {
                for (int i = 0; i < base.size(); ++i)
                {
                    s_.edges.at(base[i], tops[i]).frozen = true;
                    onWall[base[i]] = 1;
                }
            }
        }
    }

    // The cell off a convex corner keeps both its heights, as the cell in a concave one does.
    std::vector<int> near;
    const bool anyWall = place(onWall, 1) >= 0;
    for (int c = 0; anyWall && c < nRootCells_; ++c)
    {
        bool touches = false;
        eachCorner(c, [&](int p) { touches = touches || onWall[p]; });
        if (touches)
        {
            near.insert(near.end(), cellFaces_[c].begin(), cellFaces_[c].end());
        }
    }
    for (bool grew = !near.empty(); grew;)
    {
        grew = false;
        const auto freeze = [&](int a, int b)
        { grew |= !std::exchange(s_.edges.at(a, b).frozen, true); };
        for (int sided : near)
        {
            const int f = sided / 2;
            const Row v = s_.corners[f];
            const auto frozen = [&](int i) { return s_.edges.frozen(v[i], v[(i + 1) % 4]); };
            if (v.size() == 4 && (frozen(0) || frozen(2)) && (frozen(1) || frozen(3)))
            {
                eachEdge(f, freeze);
            }
            if (s_.faces[f].twin >= 0)
            {
                eachTwinEdge(f, [&](int a, int b, int p, int q)
                             { s_.edges.frozen(a, b) ? freeze(p, q) : void(); });
            }
        }
    }
}

} // namespace foamadapt

// Relates two forests on one starting mesh that differ in their sheets.
//
// Halving a sheet and splitting a cell in all directions give the same cells in either order. So a
// sheet can be split or merged under trees that have grown already: they grow again on it.
// Only an odd polyhedron may then split a little differently, so cells are matched by position.
#include "forest.hpp"

#include <numeric>

namespace foamadapt
{

// The trunk that holds a cell of another forest's rounds, or the last cell on the way that does.
int Forest::trunkAround(const Forest& other, int cell) const
{
    int found = other.cells_[cell].root;
    for (int i = 0; !isTrunk(found) && i < cells_[found].nChildren; ++i)
    {
        if (prisms_[cells_[found].firstChild + i].holds(other.prisms_[cell]))
        {
            found = cells_[found].firstChild + std::exchange(i, -1);
        }
    }
    return found;
}

// The child of `cell` that holds the middle of a cell of another forest.
int Forest::childAround(int cell, const Forest& other, int inner) const
{
    std::vector<int> corners;
    other.s_.findCorners(other.cellFaces_[inner], false, corners);
    Point middle{};
    for (int p : corners)
    {
        middle = middle + (1.0 / corners.size()) * other.s_.points[p];
    }
    std::pair<double, int> best{HUGE_VAL, cells_[cell].firstChild};
    for (int i = 0; i < cells_[cell].nChildren; ++i)
    {
        const int child = cells_[cell].firstChild + i;
        double outside = -HUGE_VAL;
        for (int sided : cellFaces_[child])
        {
            // Only the faces between children tell them apart.
            if (const Face& face = s_.faces[sided / 2];
                face.parent < 0 && place(cellFaces_[cell], sided) < 0)
            {
                Point centre, area;
                measureFace(s_.points, s_.corners[sided / 2], centre, area);
                const double height = dot(area, middle - centre) / (norm(area) + 1e-300);
                outside = std::max(outside, sided % 2 ? -height : height);
            }
        }
        best = std::min(best, {outside, child});
    }
    return best.second;
}

// Splits a cell, and so on down, wherever the other forest has split the `model` that holds it.
void Forest::imitate(int cell, const Forest& other, int model)
{
    if (other.cells_[model].split)
    {
        splitCell(cell);
        for (int i = 0; i < cells_[cell].nChildren; ++i)
        {
            const int child = cells_[cell].firstChild + i;
            imitate(child, other, other.childAround(model, *this, child));
        }
    }
}

std::vector<int> Forest::enclosingCells(Forest& coarse)
{
    findPrisms();
    coarse.findPrisms();
    const std::vector<int> leaves = coarse.leafCells();
    std::vector<int> label(coarse.cells_.size(), -1), found;
    for (std::size_t i = 0; i < leaves.size(); ++i)
    {
        label[leaves[i]] = static_cast<int>(i);
    }
    const auto descend = [&](auto&& self, int cell, int outer) -> void
    {
        const Cell& own = cells_[cell];
        if (!coarse.cells_[outer].split)
        {
            eachLeaf(cell, [&](int) { found.push_back(label[outer]); });
            return;
        }
        for (int i = 0; i < (own.split ? own.nChildren : 1); ++i)
        {
            const int child = own.split ? own.firstChild + i : cell;
            self(self, child, coarse.childAround(outer, *this, child));
        }
    };
    for (int cell : trunkCells())
    {
        descend(descend, cell, coarse.trunkAround(*this, cell));
    }
    return found;
}

std::vector<int> enclosingFaces(const Leaves& fine, const Leaves& coarse,
                                const std::vector<int>& cells)
{
    const Polyhedra &own = fine.mesh, &outer = coarse.mesh;
    const auto neighbour = [](const Polyhedra& mesh, int f)
    { return f < static_cast<int>(mesh.neighbour.size()) ? mesh.neighbour[f] : -1; };
    std::vector<int> order(outer.owner.size()), starts(outer.nCells + 1);
    for (int cell : outer.owner)
    {
        ++starts[cell];
    }
    std::partial_sum(starts.begin(), starts.end(), starts.begin());
    for (int f = 0; f < outer.faces.size(); ++f)
    {
        order[--starts[outer.owner[f]]] = f;
    }
    // How far a point lies outside a face's outline.
    const auto outside = [&](int face, const Point& point)
    {
        const Row v = outer.faces[face];
        Point centre, area;
        measureFace(outer.points, v, centre, area);
        double most = -HUGE_VAL;
        for (int i = 0; i < v.size(); ++i)
        {
            const Point& p = outer.points[v[i]];
            const Point away = cross(outer.points[v[(i + 1) % v.size()]] - p, area);
            most = std::max(most, dot(away, point - p) / (norm(away) + 1e-300));
        }
        return most;
    };

    std::vector<int> found(own.owner.size(), -1);
    for (int f = 0; f < own.faces.size(); ++f)
    {
        int low = cells[own.owner[f]], high = neighbour(own, f) < 0 ? -1 : cells[own.neighbour[f]];
        if (high >= 0 && high < low)
        {
            std::swap(low, high);
        }
        const auto offer = [&](int face)
        {
            Point centre{}, area;
            if (found[f] >= 0)
            {
                measureFace(own.points, own.faces[f], centre, area);
            }
            if (found[f] < 0 || outside(face, centre) < outside(found[f], centre))
            {
                found[f] = face;
            }
        };
        for (int k = starts[low]; k < starts[low + 1]; ++k)
        {
            if (neighbour(outer, order[k]) == high && coarse.rootFace[order[k]] == fine.rootFace[f])
            {
                offer(order[k]);
            }
        }
        // A boundary face needs a value even where an odd cell's children have shifted.
        if (high < 0 && found[f] < 0)
        {
            const auto roots = coarse.rootFace.begin();
            const auto [first, last] = std::equal_range(roots + outer.neighbour.size(),
                                                        coarse.rootFace.end(), fine.rootFace[f]);
            for (auto root = first; root != last; ++root)
            {
                offer(static_cast<int>(root - roots));
            }
        }
    }
    return found;
}

} // namespace foamadapt

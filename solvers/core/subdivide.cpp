// How one edge, face or cell of a forest is split.
#include "forest.hpp"

#include <algorithm>
#include <stdexcept>
#include <tuple>

namespace foamadapt
{

int Forest::addPoint(const std::vector<int>& parents, int column)
{
    Point mean{};
    for (int d = 0; d < 3; ++d)
    {
        // Summed as offsets, so that a coordinate which all parents share stays exact.
        const double origin = points_[parents[0]][d];
        for (int p : parents)
        {
            mean[d] += points_[p][d] - origin;
        }
        mean[d] = origin + mean[d] / static_cast<double>(parents.size());
    }
    points_.push_back(mean);
    pointParents_.append(parents);
    column_.push_back(column);
    return static_cast<int>(points_.size()) - 1;
}

int Forest::addFace(const std::vector<int>& corners, int parent, int anchor)
{
    Face face;
    face.parent = parent;
    face.anchor = anchor;
    face.root = parent < 0 ? -1 : faces_[parent].root;
    faces_.push_back(face);
    corners_.append(corners);
    return static_cast<int>(faces_.size()) - 1;
}

// -1 for an edge across a thin direction.
int Forest::midpoint(int a, int b)
{
    if (column_[a] == column_[b])
    {
        return -1;
    }
    const auto [entry, isNew] = midpoints_.try_emplace(key(a, b), 0);
    if (isNew)
    {
        int column = nColumns_++;
        if (thin_)
        {
            column = midColumns_.try_emplace(key(column_[a], column_[b]), column).first->second;
        }
        // Ordered by position, since labels depend on the order of earlier splits.
        entry->second =
            points_[a] < points_[b] ? addPoint({a, b}, column) : addPoint({b, a}, column);
    }
    return entry->second;
}

void Forest::splitFace(int face, int centreColumn)
{
    if (faces_[face].nChildren > 0)
    {
        return;
    }
    const std::vector<int> v(corners_[face].begin(), corners_[face].end());
    const int n = static_cast<int>(v.size());
    std::vector<int> mid(n);
    int nCut = 0;
    for (int i = 0; i < n; ++i)
    {
        mid[i] = midpoint(v[i], v[(i + 1) % n]);
        nCut += mid[i] >= 0;
    }

    const int first = static_cast<int>(faces_.size());
    if (nCut == 0)
    {
        addFace(v, face, column_[v[0]]);
    }
    else if (nCut == 2)
    {
        for (int i = 0; i < n; ++i)
        {
            if (mid[i] < 0)
            {
                continue;
            }
            std::vector<int> half{mid[i]};
            int j = i;
            do
            {
                j = (j + 1) % n;
                half.push_back(v[j]);
            } while (mid[j] < 0);
            half.push_back(mid[j]);
            addFace(half, face, column_[v[j]]);
        }
    }
    else if (nCut != n)
    {
        throw std::runtime_error("the mesh has empty or wedge patches but is not one cell thick");
    }
    else if (thin_ && n == 3)
    {
        for (int i = 0; i < n; ++i)
        {
            addFace({v[i], mid[i], mid[(i + n - 1) % n]}, face, column_[v[i]]);
        }
        addFace(mid, face, -1);
    }
    else
    {
        const int centre = addPoint(v, thin_ ? centreColumn : nColumns_++);
        for (int i = 0; i < n; ++i)
        {
            addFace({v[i], mid[i], centre, mid[(i + n - 1) % n]}, face, column_[v[i]]);
        }
    }
    faces_[face].firstChild = first;
    faces_[face].nChildren = static_cast<int>(faces_.size()) - first;
}

// Each seam runs the way that the face from its low child to its high child must run.
void Forest::collectSeams(int face, int side, std::vector<Seam>& seams) const
{
    const int first = faces_[face].firstChild;
    const int last = first + faces_[face].nChildren;
    for (int f = first; f < last; ++f)
    {
        for (int g = first; g < last; ++g)
        {
            const int low = faces_[f].cell[side];
            const int high = faces_[g].cell[side];
            if (low >= high)
            {
                continue;
            }
            const Row a = corners_[f];
            const Row b = corners_[g];
            const auto shared = [&](int p) { return std::find(b.begin(), b.end(), p) != b.end(); };
            for (int i = 0; i < a.size(); ++i)
            {
                const int p = a[i];
                const int q = a[(i + 1) % a.size()];
                if (shared(p) && shared(q))
                {
                    seams.push_back(side == 0 ? Seam{low, high, q, p} : Seam{low, high, p, q});
                }
            }
        }
    }
}

void Forest::splitCell(int cell)
{
    cells_[cell].split = true;
    if (cells_[cell].nChildren > 0)
    {
        return;
    }
    const std::vector<int> outer(cellFaces_[cell].begin(), cellFaces_[cell].end());
    const int first = static_cast<int>(cells_.size());
    const int centreColumn = nColumns_++;

    // The pieces of the cell's faces that touch one corner belong to one child.
    std::vector<int> anchors;
    std::vector<std::pair<int, int>> childFaces;
    std::vector<Seam> seams;
    for (int face : outer)
    {
        splitFace(face, centreColumn);
        const int side = faces_[face].cell[0] == cell ? 0 : 1;
        for (int i = 0; i < faces_[face].nChildren; ++i)
        {
            const int piece = faces_[face].firstChild + i;
            const int anchor = faces_[piece].anchor;
            const auto child = std::find(anchors.begin(), anchors.end(), anchor) - anchors.begin();
            if (child == static_cast<int>(anchors.size()))
            {
                anchors.push_back(anchor);
            }
            faces_[piece].cell[side] = first + static_cast<int>(child);
            childFaces.emplace_back(faces_[piece].cell[side], piece);
        }
        collectSeams(face, side, seams);
    }

    int centre = -1;
    if (!thin_)
    {
        std::vector<int> corners;
        eachCorner(cell,
                   [&](int p)
                   {
                       if (std::find(corners.begin(), corners.end(), p) == corners.end())
                       {
                           corners.push_back(p);
                       }
                   });
        centre = addPoint(corners, centreColumn);
    }

    // The seams between two children, end to end, outline the face between them. Where the chain
    // has a gap, the outline passes through the centre, or runs straight across a thin direction.
    std::stable_sort(seams.begin(), seams.end(), [](const Seam& a, const Seam& b)
                     { return std::tie(a.low, a.high) < std::tie(b.low, b.high); });
    std::vector<int> outline;
    for (auto begin = seams.begin(), end = begin; begin != seams.end(); begin = end)
    {
        end = std::find_if(begin, seams.end(), [&](const Seam& s)
                           { return s.low != begin->low || s.high != begin->high; });
        outline.clear();
        for (auto rest = begin; rest != end; ++rest)
        {
            const auto follows = [&](const Seam& s)
            { return !outline.empty() && s.from == outline.back(); };
            const auto isHead = [&](const Seam& s)
            { return std::none_of(rest, end, [&](const Seam& t) { return t.to == s.from; }); };
            auto next = std::find_if(rest, end, follows);
            if (next == end)
            {
                next = std::find_if(rest, end, isHead);
                next = next == end ? rest : next;
                outline.push_back(next->from);
            }
            outline.push_back(next->to);
            std::iter_swap(rest, next);
        }
        if (outline.back() == outline.front())
        {
            outline.pop_back();
        }
        else if (centre >= 0)
        {
            outline.push_back(centre);
        }
        if (outline.size() < 3) // two corner children of a triangle meet only along an edge
        {
            continue;
        }
        const int face = addFace(outline, -1, -1);
        faces_[face].cell = {begin->low, begin->high};
        childFaces.emplace_back(begin->low, face);
        childFaces.emplace_back(begin->high, face);
    }

    const int nChildren = static_cast<int>(anchors.size());
    cells_[cell].firstChild = first;
    cells_[cell].nChildren = nChildren;
    Cell child;
    child.parent = cell;
    child.level = cells_[cell].level + 1;
    child.root = cells_[cell].root;
    for (int c = first; c < first + nChildren; ++c)
    {
        outline.clear();
        for (const auto& [holder, face] : childFaces)
        {
            if (holder == c)
            {
                outline.push_back(face);
            }
        }
        cells_.push_back(child);
        cellFaces_.append(outline);
    }
}

} // namespace foamadapt

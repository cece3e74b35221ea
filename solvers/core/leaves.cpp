// The leaves of a forest, written out as a mesh in OpenFOAM's face order.
#include "forest.hpp"

#include <algorithm>

namespace foamadapt
{

// Appends `a` and the hanging points between `a` and `b`, an edge of the given level.
void Forest::appendEdge(int a, int b, const std::vector<int>& deepest, int level,
                        std::vector<int>& outline) const
{
    if (deepest[a] > level || deepest[b] > level)
    {
        const auto mid = midpoints_.find(key(a, b));
        if (mid != midpoints_.end() && deepest[mid->second] >= 0)
        {
            appendEdge(a, mid->second, deepest, level + 1, outline);
            appendEdge(mid->second, b, deepest, level + 1, outline);
            return;
        }
    }
    outline.push_back(a);
}

Leaves Forest::leaves() const
{
    const std::vector<int> leaves = leafCells();
    const std::vector<int> deepest = deepestAtPoints(leaves, {});
    const int nCells = static_cast<int>(leaves.size());
    std::vector<int> label(cells_.size(), -1);
    Leaves out;
    for (int i = 0; i < nCells; ++i)
    {
        label[leaves[i]] = i;
        out.level.push_back(cells_[leaves[i]].level);
        out.rootCell.push_back(cells_[leaves[i]].root);
    }

    Polyhedra& mesh = out.mesh;
    mesh.nCells = nCells;
    std::vector<int> pointLabel(points_.size(), -1);
    const auto usePoint = [&](int p)
    {
        if (pointLabel[p] < 0)
        {
            pointLabel[p] = static_cast<int>(mesh.points.size());
            mesh.points.push_back(points_[p]);
            out.pointIds.push_back(p);
        }
        return pointLabel[p];
    };
    for (int p = 0; p < nRootPoints_; ++p)
    {
        usePoint(p);
    }

    std::vector<int> outline;
    const auto emit = [&](int face, int owner, int level, bool flip)
    {
        const Row v = corners_[face];
        outline.clear();
        for (int i = 0; i < v.size(); ++i)
        {
            appendEdge(v[i], v[(i + 1) % v.size()], deepest, level, outline);
        }
        if (flip)
        {
            std::reverse(outline.begin() + 1, outline.end());
        }
        std::transform(outline.begin(), outline.end(), outline.begin(), usePoint);
        mesh.faces.append(outline);
        mesh.owner.push_back(owner);
        out.rootFace.push_back(faces_[face].root);
    };

    // The leaf on one side of a face, which may be coarser than it; -1 if that side is finer.
    const auto leafBeside = [&](int face, int side)
    {
        for (; face >= 0; face = faces_[face].parent)
        {
            const int cell = faces_[face].cell[side];
            if (cell >= 0 && (label[cell] >= 0 || cells_[cell].split))
            {
                return label[cell];
            }
        }
        return -1;
    };

    struct Link
    {
        int neighbour, face, level;
        bool flip;
    };
    std::vector<Link> links;
    const auto link = [&](auto&& self, int owner, int face, int side, int level) -> void
    {
        const int other = leafBeside(face, 1 - side);
        if (other > owner)
        {
            links.push_back({other, face, level, side == 1});
        }
        for (int i = 0; other < 0 && i < faces_[face].nChildren; ++i)
        {
            self(self, owner, faces_[face].firstChild + i, side, level + 1);
        }
    };
    for (int i = 0; i < nCells; ++i)
    {
        links.clear();
        for (int face : cellFaces_[leaves[i]])
        {
            if (faces_[face].root < 0 || rootPatch_[faces_[face].root] < 0)
            {
                link(link, i, face, faces_[face].cell[0] == leaves[i] ? 0 : 1, out.level[i]);
            }
        }
        std::stable_sort(links.begin(), links.end(),
                         [](const Link& a, const Link& b) { return a.neighbour < b.neighbour; });
        for (const Link& l : links)
        {
            emit(l.face, i, l.level, l.flip);
            mesh.neighbour.push_back(l.neighbour);
        }
    }

    // Boundary faces keep the order of their roots.
    mesh.patchSizes.assign(nPatches_, 0);
    const auto descend = [&](auto&& self, int face) -> void
    {
        const int owner = label[faces_[face].cell[0]];
        if (owner >= 0)
        {
            emit(face, owner, out.level[owner], false);
            ++mesh.patchSizes[rootPatch_[faces_[face].root]];
        }
        for (int i = 0; owner < 0 && i < faces_[face].nChildren; ++i)
        {
            self(self, faces_[face].firstChild + i);
        }
    };
    for (int face = 0; face < static_cast<int>(rootPatch_.size()); ++face)
    {
        if (rootPatch_[face] >= 0)
        {
            descend(descend, face);
        }
    }
    return out;
}

} // namespace foamadapt

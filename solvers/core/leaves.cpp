// The leaves of a forest, written out as a mesh in OpenFOAM's face order.
#include "forest.hpp"

namespace foamadapt
{
namespace
{

// Joins a second outline to the first along the one run of edges that they share, if there is one.
bool join(std::vector<int>& outline, const std::vector<int>& other)
{
    const int n = static_cast<int>(outline.size()), m = static_cast<int>(other.size());
    const auto shared = [&](int i) { return place(other, outline[i % n]) >= 0; };
    int runs = 0, first = 0, count = 0;
    for (int i = 0; i < n; ++i)
    {
        count += shared(i);
        if (shared(i) && !shared(i + n - 1))
        {
            ++runs;
            first = i;
        }
    }
    const int start = place(other, outline[first]);
    bool fits = runs == 1 && count > 1;
    for (int k = 0; fits && k < count; ++k)
    {
        fits = outline[(first + k) % n] == other[(start + m - k) % m];
    }
    if (fits)
    {
        std::rotate(outline.begin(), outline.begin() + (first + count - 1) % n, outline.end());
        outline.resize(n - count + 2);
        for (int k = 1; k <= m - count; ++k)
        {
            outline.push_back(other[(start + k) % m]);
        }
    }
    return fits;
}

} // namespace

std::vector<Forest::Link> Forest::findLinks(const std::vector<int>& leaves,
                                            std::vector<int>& patchSizes) const
{
    const int nCells = static_cast<int>(leaves.size());
    std::vector<int> holder(2 * s_.faces.size(), -1);
    for (int i = 0; i < nCells; ++i)
    {
        for (int face : cellFaces_[leaves[i]])
        {
            holder[face] = i;
        }
    }
    // The leaf on one side of a face, which may be coarser than it; -1 if that side is finer.
    const auto leafBeside = [&](int face, int side)
    {
        while (holder[2 * face + side] < 0 && s_.faces[face].parent >= 0)
        {
            face = s_.faces[face].parent;
        }
        return holder[2 * face + side];
    };

    std::vector<Link> links;
    const auto link = [&](auto&& self, int owner, int face, int side, std::size_t first) -> void
    {
        const Link found{owner, leafBeside(face, 1 - side), face, side == 1};
        if (found.neighbour > owner)
        {
            const auto nearer = [](const Link& a, const Link& b)
            { return a.neighbour < b.neighbour; };
            links.insert(std::upper_bound(links.begin() + first, links.end(), found, nearer),
                         found);
        }
        for (int i = 0; found.neighbour < 0 && i < s_.faces[face].nChildren; ++i)
        {
            self(self, owner, s_.faces[face].firstChild + i, side, first);
        }
    };
    links.reserve(4 * leaves.size());
    for (int i = 0; i < nCells; ++i)
    {
        const std::size_t first = links.size();
        for (int face : cellFaces_[leaves[i]])
        {
            const int root = s_.faces[face / 2].root;
            if (root < 0 || rootPatch_[root] < 0)
            {
                link(link, i, face / 2, face % 2, first);
            }
        }
    }

    // Boundary faces keep the order of their roots. Twins are both as fine as the finer side.
    patchSizes.assign(roles_.size(), 0);
    const auto descend = [&](auto&& self, int face) -> void
    {
        const Face& f = s_.faces[face];
        const int owner = leafBeside(face, 0);
        if (owner >= 0 && (f.twin < 0 || leafBeside(f.twin, 0) >= 0))
        {
            links.push_back({owner, -1, face, false});
            ++patchSizes[rootPatch_[f.root]];
            return;
        }
        for (int i = 0; i < f.nChildren; ++i)
        {
            self(self, f.firstChild + i);
        }
    };
    for (int face = 0; face < nRootFaces_; ++face)
    {
        if (rootPatch_[face] >= 0)
        {
            descend(descend, face);
        }
    }
    return links;
}

std::vector<char> Forest::findUsedPoints(const std::vector<Link>& links)
{
    std::vector<char> used(s_.points.size());
    std::vector<int> outline, twins;
    for (const Link& link : links)
    {
        outline.clear();
        s_.appendOutline(link.face, outline);
        for (int p : outline)
        {
            used[p] = 1;
        }
        if (link.neighbour < 0 && s_.faces[link.face].twin >= 0)
        {
            twins.push_back(link.face);
        }
    }

    // A point on an edge of a cyclic must have its image, though no cell there needs it.
    bool grew = true;
    const auto mirror = [&](auto&& self, int a, int b, int p, int q) -> void
    {
        const Edge* edge = s_.edges.find(a, b);
        const int middle = edge ? edge->middle : -1;
        if (middle >= 0 && used[middle])
        {
            const int image = s_.midpoint(p, q);
            used.resize(s_.points.size());
            grew |= !std::exchange(used[image], 1);
            self(self, a, middle, p, image);
            self(self, middle, b, image, q);
        }
    };
    while (std::exchange(grew, false))
    {
        for (int face : twins)
        {
            eachTwinEdge(face, [&](int a, int b, int p, int q) { mirror(mirror, a, b, p, q); });
        }
    }
    return used;
}

Leaves Forest::leaves()
{
    const std::vector<int> leaves = leafCells();
    Leaves out;
    Polyhedra& mesh = out.mesh;
    mesh.nCells = static_cast<int>(leaves.size());
    for (int leaf : leaves)
    {
        out.level.push_back(cells_[leaf].level);
        out.rootCell.push_back(cells_[leaf].root);
    }
    out.sheetSplits.reserve(leaves.size());
    for (int trunk : trunkCells())
    {
        const auto splits = rounds_.empty() ? std::array<int, 3>{} : prisms_[trunk].splits;
        const int most = *std::max_element(splits.begin(), splits.end());
        eachLeaf(trunk, [&](int) { out.sheetSplits.push_back(most); });
    }
    const std::vector<Link> links = findLinks(leaves, mesh.patchSizes);
    const std::vector<char> used = findUsedPoints(links);

    std::vector<int> pointLabel(s_.points.size(), -1);
    const auto usePoint = [&](int p)
    {
        if (pointLabel[p] < 0)
        {
            pointLabel[p] = static_cast<int>(mesh.points.size());
            mesh.points.push_back(s_.points[p]);
            out.pointIds.push_back(p);
        }
        return pointLabel[p];
    };
    mesh.points.reserve(s_.points.size());
    for (int p = 0; p < nRootPoints_; ++p)
    {
        usePoint(p);
    }

    const auto appendEdge = [&](auto&& self, int a, int b, std::vector<int>& outline) -> void
    {
        const Edge* edge = s_.edges.find(a, b);
        if (edge != nullptr && edge->middle >= 0 && used[edge->middle])
        {
            self(self, a, edge->middle, outline);
            self(self, edge->middle, b, outline);
            return;
        }
        outline.push_back(a);
    };
    const auto trace = [&](const Link& link, std::vector<int>& outline)
    {
        outline.clear();
        eachEdge(link.face, [&](int a, int b) { appendEdge(appendEdge, a, b, outline); });
        if (link.flip)
        {
            std::reverse(outline.begin() + 1, outline.end());
        }
    };
    const auto top = [&](int face)
    {
        while (s_.faces[face].parent >= 0)
        {
            face = s_.faces[face].parent;
        }
        return face;
    };

    mesh.faces.values.reserve(4 * links.size());
    for (auto* list : {&mesh.faces.offsets, &mesh.owner, &mesh.neighbour, &out.rootFace})
    {
        list->reserve(links.size() + 1);
    }
    std::vector<int> outline, other;
    std::vector<int>& label = out.faceLabel;
    label.assign(s_.faces.size(), -1);
    for (std::size_t i = 0; i < links.size(); ++i)
    {
        const Link& link = links[i];
        if (label[link.face] >= 0)
        {
            continue;
        }
        label[link.face] = mesh.faces.size();
        trace(link, outline);
        // Pieces of one face that lie between the same two cells are one face again.
        for (std::size_t j = i + 1;
             link.neighbour >= 0 && j < links.size() && links[j].neighbour == link.neighbour &&
             links[j].owner == link.owner;
             ++j)
        {
            if (label[links[j].face] < 0 && top(links[j].face) == top(link.face))
            {
                trace(links[j], other);
                if (join(outline, other))
                {
                    label[links[std::exchange(j, i)].face] = label[link.face];
                }
            }
        }
        std::transform(outline.begin(), outline.end(), outline.begin(), usePoint);
        mesh.faces.append(outline);
        mesh.owner.push_back(link.owner);
        out.rootFace.push_back(s_.faces[link.face].root);
        if (link.neighbour >= 0)
        {
            mesh.neighbour.push_back(link.neighbour);
        }
    }
    return out;
}

std::vector<int> Forest::enclosingFaces(const Leaves& fine, const Leaves& coarse) const
{
    std::vector<int> enclosing(fine.rootFace.size(), -1);
    for (int face = 0; face < static_cast<int>(fine.faceLabel.size()); ++face)
    {
        const int label = fine.faceLabel[face];
        for (int f = face; label >= 0 && enclosing[label] < 0 && f >= 0; f = s_.faces[f].parent)
        {
            enclosing[label] =
                f < static_cast<int>(coarse.faceLabel.size()) ? coarse.faceLabel[f] : -1;
        }
    }
    return enclosing;
}

Kinship Forest::relateFaces(const Leaves& before, const Leaves& after) const
{
    Kinship kin{std::vector<int>(before.rootFace.size(), -1),
                std::vector<int>(after.rootFace.size(), -1)};
    const auto head = [&](int old)
    {
        while (kin.before[old] != old)
        {
            old = kin.before[old];
        }
        return old;
    };
    const auto unite = [&](int old, int fresh)
    {
        kin.before[old] = kin.before[old] < 0 ? old : kin.before[old];
        kin.after[fresh] = kin.after[fresh] < 0 ? old : kin.after[fresh];
        const int a = head(old), b = head(kin.after[fresh]);
        kin.before[std::max(a, b)] = std::min(a, b);
    };
    const auto enclosing = [&](const std::vector<int>& labels, int face)
    {
        while (face >= 0 && (face >= static_cast<int>(labels.size()) || labels[face] < 0))
        {
            face = s_.faces[face].parent;
        }
        return face < 0 ? -1 : labels[face];
    };
    for (int face = 0; face < static_cast<int>(after.faceLabel.size()); ++face)
    {
        const bool was =
            face < static_cast<int>(before.faceLabel.size()) && before.faceLabel[face] >= 0;
        if (was || after.faceLabel[face] >= 0)
        {
            const int old = enclosing(before.faceLabel, face);
            const int fresh = enclosing(after.faceLabel, face);
            if (old >= 0 && fresh >= 0)
            {
                unite(old, fresh);
            }
        }
    }
    for (auto* side : {&kin.before, &kin.after})
    {
        for (int& label : *side)
        {
            label = label < 0 ? label : head(label);
        }
    }
    return kin;
}

} // namespace foamadapt

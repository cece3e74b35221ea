#include "zones.H"

namespace Foam
{

rootZones::rootZones(const polyMesh& mesh, const core::Whole& whole, const core::Part& part)
{
    const core::Leaves& leaves = whole.leaves();
    const auto gather = [](const auto& zones, label size, auto&& rootOf, auto&& valueOf)
    {
        std::vector<labelField> all;
        forAll(zones, z)
        {
            labelField& members = all.emplace_back(size, 0);
            forAll(zones[z], i)
            {
                const label root = rootOf(zones[z][i]);
                if (root >= 0 && root < size)
                {
                    members[root] = valueOf(zones[z], i);
                }
            }
            reduceMax(members);
        }
        return all;
    };
    const auto one = [](const zone&, label) { return 1; };
    cells_ = gather(
        mesh.cellZones(), whole.root().nCells,
        [&](label c) { return leaves.rootCell[part.cells[c]]; }, one);
    faces_ = gather(
        mesh.faceZones(), whole.root().owner.size(),
        [&](label f) { return leaves.rootFace[part.faces[f]]; }, [&](const faceZone& zone, label i)
        { return 1 + (zone.flipMap()[i] != bool(part.flipped[zone[i]])); });
    points_ = gather(
        mesh.pointZones(), whole.root().points.size(), [&](label p) { return part.points[p]; },
        one);
}

rootZones::lists rootZones::on(const polyMesh& mesh, const core::Whole& whole,
                               const core::Part& part) const
{
    const core::Leaves& leaves = whole.leaves();
    const auto select = [](const std::vector<int>& labels, auto&& belongs)
    {
        DynamicList<label> members;
        for (std::size_t i = 0; i < labels.size(); ++i)
        {
            if (belongs(labels[i]))
            {
                members.append(i);
            }
        }
        return labelList(std::move(members));
    };
    lists made{PtrList<cellZone>(cells_.size()), PtrList<faceZone>(faces_.size()),
               PtrList<pointZone>(points_.size())};
    forAll(made.cells, z)
    {
        const labelList members =
            select(part.cells, [&](int c) { return cells_[z][leaves.rootCell[c]]; });
        made.cells.set(z, new cellZone(mesh.cellZones()[z].name(), members, z, mesh.cellZones()));
    }
    forAll(made.faces, z)
    {
        const auto value = [&](int f)
        { return leaves.rootFace[f] < 0 ? 0 : faces_[z][leaves.rootFace[f]]; };
        const labelList members = select(part.faces, value);
        boolList flips(members.size());
        forAll(members, i)
        {
            flips[i] = (value(part.faces[members[i]]) == 2) != bool(part.flipped[members[i]]);
        }
        made.faces.set(
            z, new faceZone(mesh.faceZones()[z].name(), members, flips, z, mesh.faceZones()));
    }
    forAll(made.points, z)
    {
        std::vector<char> inside(points_[z].begin(), points_[z].end());
        const core::Lists& parents = whole.forest().pointParents();
        for (int p = 0; p < parents.size(); ++p)
        {
            inside.push_back(std::all_of(parents[p].begin(), parents[p].end(),
                                         [&](int q) { return inside[q]; }));
        }
        const labelList members =
            select(part.points, [&](int p) { return inside[leaves.pointIds[p]]; });
        made.points.set(z,
                        new pointZone(mesh.pointZones()[z].name(), members, z, mesh.pointZones()));
    }
    return made;
}

// In place, since models keep references to zones.
void rootZones::put(polyMesh& mesh, const core::Whole& whole, const core::Part& part) const
{
    const lists made = on(mesh, whole, part);
    forAll(made.cells, z)
    {
        mesh.cellZones()[z] = static_cast<const labelUList&>(made.cells[z]);
    }
    forAll(made.faces, z)
    {
        mesh.faceZones()[z].resetAddressing(made.faces[z], made.faces[z].flipMap());
    }
    forAll(made.points, z)
    {
        mesh.pointZones()[z] = static_cast<const labelUList&>(made.points[z]);
    }
}

} // namespace Foam

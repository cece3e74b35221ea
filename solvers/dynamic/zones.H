// The mesh's zones, as members of the starting mesh.
#pragma once

#include "glue.H"

namespace Foam
{

class rootZones
{
public:
    struct lists
    {
        PtrList<cellZone> cells;
        PtrList<faceZone> faces;
        PtrList<pointZone> points;
    };

    rootZones() = default;
    rootZones(const polyMesh& mesh, const core::Whole& whole, const core::Part& part);

    // The zones of a part. A new point belongs if all the points that it lies between do.
    lists on(const polyMesh& mesh, const core::Whole& whole, const core::Part& part) const;

    // Makes them the mesh's own.
    void put(polyMesh& mesh, const core::Whole& whole, const core::Part& part) const;

    const labelField& cells(label zone) const { return cells_[zone]; }

private:
    // 0 outside the zone, and 1 in it; 2 for a face that the zone flips.
    std::vector<labelField> cells_, faces_, points_;
};

} // namespace Foam

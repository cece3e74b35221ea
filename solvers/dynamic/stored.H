// The files of the whole mesh. They lie in the case itself, also when it runs in parallel.
#pragma once

#include "glue.H"
#include "zones.H"

namespace Foam
{

// A starting mesh, and its splits as `Forest::history` gives them; none if it is empty.
struct startingMesh
{
    core::Polyhedra root;
    std::vector<std::uint8_t> history;
    bool firstVersion = false; // its boundary was curved by another fit
};

fileName historyFile(const polyMesh& mesh);

// From the history beside the mesh; with none, the undecomposed mesh is the start.
startingMesh readStart(const polyMesh& mesh);

// The points of the whole mesh that the solver started from, as they were written.
std::vector<core::Point> readWholePoints(const polyMesh& mesh);

// Into the present time's folder, as are the next two.
void writeHistory(const polyMesh& mesh, const core::Whole& whole);

// These three are what reconstructPar needs.
void writeWholeMesh(const polyMesh& mesh, const core::Whole& whole, const rootZones& zones);
bool writePatches(const polyMesh& mesh, const std::vector<label>& kept);
void writeAddressing(const polyMesh& mesh, const core::Part& part, label nPatches);

// Finds the mesh's cells, faces and points in the whole by their places, so that renumberMesh and
// decomposePar do no harm. Returns false, on all ranks, if the meshes differ.
bool findPart(const polyMesh& mesh, const core::Polyhedra& whole, core::Part& part);

} // namespace Foam

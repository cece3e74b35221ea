// Keeps the solver's fvOptions true to a mesh that changes.
#pragma once

#include "fvMesh.H"

namespace Foam
{

// Gives each option that selects by `points` a zone of the cells that now hold them. OpenFOAM would
// take only one child of such a cell, and the source would shrink with each split.
void addZonesForPoints(fvMesh& mesh);

// Makes the solver's options select those zones.
void selectZonesForPoints(const fvMesh& mesh);

// Makes anew the options that store cell or face numbers and never look for them again.
void renewOptions(const fvMesh& mesh);

// Makes anew those whose timeStart has come `since` a time. Until then they ignore the mesh.
void wakeOptions(const fvMesh& mesh, scalar since);

// Ends the run if an option cannot follow a change of the mesh.
void checkOptions(const fvMesh& mesh);

} // namespace Foam

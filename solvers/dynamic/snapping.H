// Reads the entry `snap`, and hands the patches that it names to the engine's boundary curving.
#pragma once

#include "glue.H"

namespace Foam
{

// The patches that an entry names, if it is there. Ends the run if a name matches none.
labelHashSet patchesNamed(const polyMesh& mesh, const dictionary& dict, const word& entry);

// From the entry `snap` of `dict`; empty if there is none, or if its patches are flat.
core::Whole::Curve readSnap(const polyMesh& mesh, const dictionary& dict,
                            const core::Polyhedra& root, const std::vector<core::PatchRole>& roles,
                            const vector& resolved);

} // namespace Foam

// Reads a user's case with OpenFOAM's own parser, and writes it out in one plain form.
#pragma once

#include "Time.H"

namespace foamadapt
{

// Writes to `target` the mesh in binary, and the system dictionaries and the starting fields in
// ASCII, with every include, macro and expression expanded.
void prepare(const Foam::Time& runTime, const Foam::fileName& target);

} // namespace foamadapt

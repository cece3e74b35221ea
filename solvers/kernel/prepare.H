// Reads a user's case with OpenFOAM's own parser, and writes it out in one plain form.
#pragma once

#include "Time.H"

namespace foamadapt
{

// Writes to `target` the mesh as raw arrays, and dictionaries and fields in ASCII with every
// include, macro and expression expanded. Each line of `target`/wanted names one: "mesh",
// "needed" or "optional", and then its path in the case.
void prepare(const Foam::Time& runTime, const Foam::fileName& target);

} // namespace foamadapt

// Answers the questions of foamadapt/foam/query.py with OpenFOAM's own classes.
#pragma once

#include "Time.H"

namespace foamadapt
{

// Reads the dictionary `question` in the case's folder, and writes `answer` beside it.
void query(const Foam::Time& runTime);

} // namespace foamadapt

// What system/decomposeParDict keeps on one rank.
#pragma once

#include "glue.H"

namespace Foam
{

struct rankConstraints
{
    rankConstraints(const polyMesh& mesh, const core::Whole& whole, const core::Part& part);

    std::vector<std::pair<int, int>> pairs; // of starting cells
    bool fixed =
        false; // a constraint names a face set, which no refined mesh has: no cell may move
};

} // namespace Foam

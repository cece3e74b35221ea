// The entries of dynamicMeshDict, and the urgency that its criteria give each cell.
#pragma once

#include "criterion.H"

#include <memory>
#include <vector>

namespace Foam
{

// Ends the run if `dict` has an entry that is not `known`.
void expectOnly(const dictionary& dict, const wordList& known);

// A criterion's own entries, and those that all may have.
inline wordList criterionEntries(wordList own)
{
    own.append(wordList{"type", "threshold", "weight", "maxLevel", "smoothing"});
    return own;
}

class refinementRules
{
public:
    // That each cell be split, and that it not be merged; 0 for not at all.
    struct urgency
    {
        scalarField split, keep;
        const char* whyNone; // why no cell asks for a split; null if one does
    };

    refinementRules(const fvMesh& mesh, const dictionary& dict);

    urgency weigh(const labelList& level, const boolList& inRegion) const;

    const label maxLevel, maxCells, interval, bufferLayers;
    const scalar startTime, endTime, hysteresis, maxImbalance;

private:
    struct rule
    {
        word name;
        std::unique_ptr<refinementCriterion> criterion;
        scalar threshold, weight;
        label maxLevel, smoothing;
    };

    // Each cell's claim on the budget, from 1 in the `focus` down with the distance from it.
    scalarField nearness() const;

    const fvMesh& mesh_;
    const boundBox focus_;
    const labelHashSet keepFine_;
    bool all_;
    std::vector<rule> rules_;
};

} // namespace Foam

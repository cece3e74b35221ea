// What decides where the mesh is refined: one entry of `criteria` in dynamicMeshDict.
//
// A new criterion is one .C file, named in Make/files, with a class that has a TypeName and
//     defineTypeNameAndDebug(myCriterion, 0);
//     addToRunTimeSelectionTable(refinementCriterion, myCriterion, dictionary);
#pragma once

#include "addToRunTimeSelectionTable.H"
#include "volFields.H"

namespace Foam
{

class refinementCriterion
{
public:
    TypeName("refinementCriterion");

    declareRunTimeSelectionTable(autoPtr, refinementCriterion, dictionary,
                                 (const fvMesh& mesh, const dictionary& dict), (mesh, dict));

    static autoPtr<refinementCriterion> New(const fvMesh& mesh, const dictionary& dict);

    // The solver has made no field yet. Read files here, and report faults with FatalIOError.
    refinementCriterion(const fvMesh& mesh, const dictionary& dict) : mesh_(mesh), dict_(dict) {}

    virtual ~refinementCriterion() = default;

    // How much each cell needs a split: 0 for not at all, and never negative. `level` counts the
    // splits since the starting mesh. All ranks call this together: in the first time step before
    // anything is solved, and then before each change. Keep no cell numbers between calls.
    virtual tmp<scalarField> score(const labelList& level) const = 0;

    // A split divides the score by 2^order: 0 for a flag or a probability, 1 for a gradient times
    // the cell's size. The mesh foresees from it what a merged cell would score.
    virtual scalar order() const { return 0; }

    // The default of the entry `threshold`, above which a cell is split. With 0 the budget decides.
    virtual scalar threshold() const { return 0; }

protected:
    // The field that `entry` names. A vector gives its magnitude, and `Ux` a component.
    tmp<volScalarField> scalarsOf(const word& entry) const;

    // The vector field that `entry` names, or else `fallback`.
    const volVectorField& vectorsOf(const word& entry, const word& fallback) const;

    const fvMesh& mesh_;
    const dictionary dict_;
};

} // namespace Foam

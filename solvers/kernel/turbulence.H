// The residual of a RANS model's own equations.
//
// The model takes its ordinary step, but the mesh hands each matrix to us in place of a linear
// solver. nut is a state too, which keeps the stencils narrow. Its residual, like that of a cell
// whose value a wall function sets, is the state less what the model makes of it.
#pragma once

#include "physics.H"
#include "turbulentTransportModel.H"

namespace foamadapt
{

class InterceptingMesh : public Foam::fvMesh
{
public:
    using fvMesh::fvMesh;
    using fvMesh::solve;

    Foam::solverPerformance solve(Foam::fvScalarMatrix& matrix,
                                  const Foam::dictionary& controls) const override;
    Foam::SolverPerformance<Foam::symmTensor>
    solve(Foam::fvMatrix<Foam::symmTensor>& matrix,
          const Foam::dictionary& controls) const override;

    // While this is set, it gets each scalar's matrix, and a tensor's is not solved.
    std::function<void(Foam::fvScalarMatrix&)> intercept;
};

class Turbulence
{
public:
    // `names` are the fields that are states, with nut last. With none, the model is frozen.
    Turbulence(InterceptingMesh& mesh, Foam::incompressible::turbulenceModel& model,
               const Foam::wordList& names);

    int nStates() const { return nStates_; }
    Foam::volScalarField& field(int i) const { return *fields_[i]; }

    void remember();
    void recall();
    void forget();
    void correctBoundaries();

    // Brings nut's boundary values into line with cell values that were set from outside.
    void adopt();

    // One step of the model. If it is frozen, only its wall stress follows the flow.
    void step();

    // Fills `residuals` and `diagonals`, each with a field for each state.
    void evaluate();
    std::vector<Foam::scalarField> residuals, diagonals;

private:
    void correctWallStress();

    InterceptingMesh& mesh_;
    Foam::incompressible::turbulenceModel& model_;
    int nStates_;
    std::vector<Foam::volScalarField*> fields_; // a frozen model has nut alone
    std::vector<BoundaryValues<Foam::scalar>> stored_;
};

} // namespace foamadapt

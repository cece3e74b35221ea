// simpleFoam's discrete equations as a residual, built from OpenFOAM's own operators.
//
// The state is U and p in each cell and phi on each face. With A and H from the relaxed momentum
// matrix, the residuals are
//     (A U - H + grad p) V,    div(phi) V,    phi - [flux(U + grad p / A) - pressure flux].
// SIMPLE has H / A in place of U + grad p / A. The two agree when the first residual is zero, so
// the solution is the same, and this form has the narrower stencil.
// The eddy viscosity is held fixed in the cells; wall functions follow the state.
#pragma once

#include "IOMRFZoneList.H"
#include "fvOptions.H"
#include "goals.H"
#include "jacobian.H"
#include "singlePhaseTransportModel.H"

#include <optional>

namespace foamadapt
{

class Incompressible
{
public:
    explicit Incompressible(const Foam::fvMesh& mesh);

    const Layout& layout() const { return layout_; }
    const std::vector<int>& components() const { return components_; }
    std::vector<Reach> reach() const;
    void setGoals(const Foam::dictionary& goals);

    Values state() const;

    // Moves to a state, and settles the boundary conditions that remember their last values.
    void setState(const Values& state);

    // To be called when cell values were set from outside: makes the rest fit them.
    void adoptFields();

    // A function of the state alone, for states near the one last set.
    void residual(const Values& state, Values& result);

    // The residual of the cell states with every stencil cut to the nearest neighbours,
    // linearised about the state last set. Its Jacobian is the preconditioner.
    Residual compactResidual();

    // A V in each cell: the weight of a pseudo-time step.
    Values momentumDiagonal();

    // On each boundary face: nuEff where U is fixed, falling to zero where its gradient is.
    Values fixedValueViscosity() const;

    // Solves the flux equation for phi.
    void closeFluxes();

    // Loosely solved SIMPLE steps, which remove the errors that are a few cells long.
    void smooth(int steps);

private:
    void load(const Values& state);
    void correctBoundaries();
    Foam::tmp<Foam::fvVectorMatrix> momentum();
    void balanceOutflow(Foam::surfaceScalarField& flux);
    Foam::tmp<Foam::fvScalarMatrix> pressure(const Foam::fvVectorMatrix& UEqn,
                                             const Foam::volScalarField& rAU,
                                             const Foam::tmp<Foam::volVectorField>& HbyA,
                                             Foam::surfaceScalarField& phiHbyA,
                                             Foam::volScalarField& rAtU);
    Foam::volScalarField* eddyViscosity() const;

    const Foam::fvMesh& mesh_;
    Foam::volScalarField p_;
    Foam::volVectorField U_;
    Foam::surfaceScalarField phi_;
    Foam::singlePhaseTransportModel transport_;
    Foam::autoPtr<Foam::incompressible::turbulenceModel> turbulence_;
    Foam::IOMRFZoneList MRF_;
    Foam::fv::options& options_;
    Foam::label pRefCell_ = -1;
    Foam::scalar pRefValue_ = 0;
    Foam::scalar referenceWeight_ = 0;
    std::optional<Foam::scalar> outflowFactor_;
    bool consistent_;
    bool bounded_;
    Foam::scalar upwinding_;

    Layout layout_;
    std::vector<int> components_;
    std::vector<Goal> goals_;
    std::vector<Foam::vectorField> settledU_;
    std::vector<Foam::scalarField> settledP_, settledNut_;
};

// Visits the value on each face that has a state, in the order of the layout.
template <class Field, class Visit>
void eachFaceValue(const Field& field, Visit&& visit)
{
    for (const auto& value : field.primitiveField())
    {
        visit(value);
    }
    for (const auto& patch : field.boundaryField())
    {
        for (const auto& value : patch)
        {
            visit(value);
        }
    }
}

} // namespace foamadapt

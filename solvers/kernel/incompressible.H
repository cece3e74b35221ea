// simpleFoam's discrete equations as a residual, built from OpenFOAM's own operators.
//
// The state is U, p and the turbulence model's states in each cell, and phi on each face. With A
// and H from the relaxed momentum matrix, the flow's residuals are
//     (A U - H + grad p) V,    div(phi) V,    phi - [flux(U + grad p / A) - pressure flux].
// SIMPLE has H / A in place of U + grad p / A. The two agree when the first residual is zero, so
// the solution is the same, and this form has the narrower stencil.
// A frozen model keeps its eddy viscosity in the cells; its wall functions follow the state.
#pragma once

#include "IOMRFZoneList.H"
#include "fvOptions.H"
#include "singlePhaseTransportModel.H"
#include "turbulence.H"

#include <optional>

namespace foamadapt
{

class Incompressible : public Physics
{
public:
    Incompressible(InterceptingMesh& mesh, const Foam::wordList& turbulenceStates);

    std::vector<Reach> reach() const override;
    Values state() const override;
    void setState(const Values& state) override;
    void adoptFields() override;
    void residual(const Values& state, Values& result) override;
    Values diagonal() override;
    Values fixedValueDiffusivity() const override;
    void smooth(int steps) override;
    void close() override;
    void sendCompactJacobian(Channel& channel, const Values& steps, Share share) override;
    Values yPlus() const override;
    Values faceTerms(const Values& adjoint) override;

private:
    void load(const Values& state);
    void correctBoundaries();
    Diffusivity viscosity() const;
    Foam::tmp<Foam::fvVectorMatrix> momentum();
    void balanceOutflow(Foam::surfaceScalarField& flux);
    Foam::tmp<Foam::fvScalarMatrix> pressure(const Foam::fvVectorMatrix& UEqn,
                                             const Foam::volScalarField& rAU,
                                             const Foam::tmp<Foam::volVectorField>& HbyA,
                                             Foam::surfaceScalarField& phiHbyA,
                                             Foam::volScalarField& rAtU);

    Foam::volScalarField p_;
    Foam::volVectorField U_;
    Foam::surfaceScalarField phi_;
    Foam::singlePhaseTransportModel transport_;
    Foam::autoPtr<Foam::incompressible::turbulenceModel> model_;
    Turbulence turbulence_;
    Foam::IOMRFZoneList MRF_;
    Foam::fv::options& options_;
    Foam::label pRefCell_ = -1;
    Foam::scalar pRefValue_ = 0;
    Foam::scalar referenceWeight_ = 0;
    std::optional<Foam::scalar> outflowFactor_;
    bool consistent_;
    bool bounded_;
    Foam::scalar upwinding_;

    std::vector<int> components_;
    BoundaryValues<Foam::vector> storedU_;
    BoundaryValues<Foam::scalar> storedP_;
};

} // namespace foamadapt

// The steady equation of scalarTransportFoam, or without the flow that of laplacianFoam:
//     div(phi, T) - laplacian(DT, T) = sources.
// The state is T in each cell. U is given, and phi is its flux.
#pragma once

#include "fvOptions.H"
#include "physics.H"

#include <optional>

namespace foamadapt
{

class Transport : public Physics
{
public:
    Transport(const Foam::fvMesh& mesh, bool withFlow);

    std::vector<Reach> reach() const override { return {{2, 0}}; }
    Values state() const override { return {T_.begin(), T_.end()}; }
    void setState(const Values& state) override;
    void adoptFields() override;
    void residual(const Values& state, Values& result) override;
    Values diagonal() override;
    Values fixedValueDiffusivity() const override;
    void smooth(int steps) override;
    Values faceTerms(const Values& adjoint) override;

private:
    void load(const Values& state);
    Foam::tmp<Foam::fvScalarMatrix> equation();
    Diffusivity diffusivity() const;

    Foam::volScalarField T_, DT_;
    std::optional<Foam::volVectorField> U_;
    std::optional<Foam::surfaceScalarField> phi_;
    Foam::fv::options* options_;
    BoundaryValues<Foam::scalar> stored_;
};

} // namespace foamadapt

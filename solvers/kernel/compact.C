// The nearest-neighbour form of the incompressible equations, which preconditions the full one.
#include "incompressible.H"

#include "fvMatrices.H"
#include "linear.H"

using namespace Foam;

namespace foamadapt
{

Residual Incompressible::compactResidual()
{
    const Values base(state());
    const Values diagonal(momentumDiagonal());
    const scalarField drag(-options_(U_).ref().diag());
    const int nInternal = mesh_.nInternalFaces();

    Values viscosity;
    const volScalarField nuEff(turbulence_->nuEff());
    eachFaceValue(linearInterpolate(nuEff)(), [&](scalar nu) { viscosity.push_back(nu); });
    Values mobility; // the weight of the pressure gradient in each face's flux
    for (int f = 0; f < layout_.nFaces(); ++f)
    {
        const int a = layout_.owner[f];
        const int b = f < nInternal ? layout_.neighbour[f] : a;
        mobility.push_back(0.5 * (mesh_.V()[a] / diagonal[a] + mesh_.V()[b] / diagonal[b]));
    }

    // The first call is at the state last set, and records what it makes of the fluxes there.
    return [this, base, drag, mobility, viscosity, nInternal,
            baseFlux = Values()](const Values& state, Values& result) mutable
    {
        load(state);
        correctBoundaries();
        vectorField force(drag * U_.primitiveField());
        scalarField outflow(layout_.nCells, Zero);

        int f = 0;
        const auto fluxOf = [&](const vector& Uf, const vector& Sf, scalar gradP)
        {
            const scalar flux = (Uf & Sf) - mobility[f] * gradP * mag(Sf);
            if (static_cast<int>(baseFlux.size()) == f)
            {
                baseFlux.push_back(flux);
            }
            return base[layout_.firstFace() + f] + (flux - baseFlux[f]);
        };
        const surfaceScalarField& weights = mesh_.weights();
        const surfaceScalarField& deltas = mesh_.nonOrthDeltaCoeffs();
        for (; f < nInternal; ++f)
        {
            const int a = layout_.owner[f];
            const int b = layout_.neighbour[f];
            const vector& Sf = mesh_.Sf()[f];
            const vector mean = weights[f] * U_[a] + (1 - weights[f]) * U_[b];
            const scalar flux = fluxOf(mean, Sf, deltas[f] * (p_[b] - p_[a]));
            const vector& upwind = U_[base[layout_.firstFace() + f] >= 0 ? a : b];
            const vector carried = mean + upwinding_ * (upwind - mean);
            const vector stress = Sf * (weights[f] * p_[a] + (1 - weights[f]) * p_[b]) -
                                  viscosity[f] * mag(Sf) * deltas[f] * (U_[b] - U_[a]);
            force[a] += flux * (carried - U_[a]) + stress;
            force[b] -= flux * (carried - U_[b]) + stress;
            outflow[a] += flux;
            outflow[b] -= flux;
        }
        forAll(mesh_.boundary(), patch)
        {
            const fvPatchVectorField& Ub = U_.boundaryField()[patch];
            const fvPatchScalarField& pb = p_.boundaryField()[patch];
            const vectorField gradU(Ub.snGrad());
            const scalarField gradP(pb.snGrad());
            for (label i = 0; i < Ub.size(); ++i, ++f)
            {
                const int a = layout_.owner[f];
                const vector& Sf = mesh_.Sf().boundaryField()[patch][i];
                const scalar flux = fluxOf(Ub[i], Sf, gradP[i]);
                force[a] += flux * (Ub[i] - U_[a]) + Sf * pb[i] - viscosity[f] * mag(Sf) * gradU[i];
                outflow[a] += flux;
            }
        }
        if (pRefCell_ >= 0 && p_.needReference())
        {
            outflow[pRefCell_] += referenceWeight_ * (p_[pRefCell_] - pRefValue_);
        }

        result.clear();
        forAll(outflow, c)
        {
            for (int d : components_)
            {
                result.push_back(force[c][d]);
            }
            result.push_back(outflow[c]);
        }
    };
}

} // namespace foamadapt

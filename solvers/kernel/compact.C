// The nearest-neighbour form of the incompressible equations, which preconditions the full one.
#include "incompressible.H"

#include "fvMatrices.H"
#include "linear.H"

using namespace Foam;

namespace foamadapt
{

void Incompressible::sendCompactJacobian(Channel& channel, const Values& steps, Share share)
{
    const Values base(state());
    const scalarField diagonal(momentum()().D());
    const scalarField drag(-options_(U_).ref().diag());
    const int nInternal = mesh_.nInternalFaces();

    Values nuFace;
    const volScalarField nuEff(model_->nuEff());
    eachValue(linearInterpolate(nuEff)(), [&](scalar nu) { nuFace.push_back(nu); });
    Values mobility; // the weight of the pressure gradient in each face's flux
    for (int f = 0; f < layout_.nFaces(); ++f)
    {
        const int a = layout_.faceCells[layout_.faceStarts[f]];
        const int b = layout_.faceCells[layout_.faceStarts[f + 1] - 1];
        mobility.push_back(0.5 * (mesh_.V()[a] / diagonal[a] + mesh_.V()[b] / diagonal[b]));
    }

    Layout layout(layout_);
    layout.perCell = static_cast<int>(components_.size()) + 1;
    layout.faceStates = false;
    const auto inWhole = [&](int k)
    { return k / layout.perCell * layout_.perCell + k % layout.perCell; };

    // The first call is at the state last set, and records what it makes of the fluxes there.
    Values baseFlux, whole(base);
    const auto residual = [&](const Values& state, Values& result)
    {
        for (int k = 0; k < layout.nStates(); ++k)
        {
            whole[inWhole(k)] = state[k];
        }
        load(whole);
        correctBoundaries();
        vectorField force(drag * U_.primitiveField());
        if (MRF_.active())
        {
            force += MRF_.DDt(U_)().primitiveField() * mesh_.V().field();
        }
        scalarField outflow(layout_.nCells, Zero);

        int f = 0;
        const auto fluxOf = [&](const vector& Uf, const vector& Sf, scalar area, scalar gradP)
        {
            const scalar flux = (Uf & Sf) - mobility[f] * gradP * area;
            if (static_cast<int>(baseFlux.size()) == f)
            {
                baseFlux.push_back(flux);
            }
            return base[layout_.firstFace() + f] + (flux - baseFlux[f]);
        };
        const surfaceScalarField& weights = mesh_.weights();
        const surfaceScalarField& deltas = mesh_.nonOrthDeltaCoeffs();
        const labelUList &owner = mesh_.owner(), &neighbour = mesh_.neighbour();
        const vectorField& normals = mesh_.Sf();
        const scalarField& areas = mesh_.magSf();
        for (; f < nInternal; ++f)
        {
            const int a = owner[f];
            const int b = neighbour[f];
            const vector& Sf = normals[f];
            const vector mean = weights[f] * U_[a] + (1 - weights[f]) * U_[b];
            const scalar flux = fluxOf(mean, Sf, areas[f], deltas[f] * (p_[b] - p_[a]));
            const vector& upwind = U_[base[layout_.firstFace() + f] >= 0 ? a : b];
            const vector convected = mean + upwinding_ * (upwind - mean);
            const vector stress = Sf * (weights[f] * p_[a] + (1 - weights[f]) * p_[b]) -
                                  nuFace[f] * areas[f] * deltas[f] * (U_[b] - U_[a]);
            force[a] += flux * (convected - U_[a]) + stress;
            force[b] -= flux * (convected - U_[b]) + stress;
            outflow[a] += flux;
            outflow[b] -= flux;
        }
        forAll(mesh_.boundary(), patch)
        {
            const fvPatchVectorField& Ub = U_.boundaryField()[patch];
            const fvPatchScalarField& pb = p_.boundaryField()[patch];
            const scalarField& across = deltas.boundaryField()[patch];
            const vectorField gradU(Ub.coupled() ? Ub.snGrad(across) : Ub.snGrad());
            const scalarField gradP(pb.coupled() ? pb.snGrad(across) : pb.snGrad());
            for (label i = 0; i < Ub.size(); ++i, ++f)
            {
                const int a = Ub.patch().faceCells()[i];
                const vector& Sf = mesh_.Sf().boundaryField()[patch][i];
                const scalar flux = fluxOf(Ub[i], Sf, mag(Sf), gradP[i]);
                force[a] += flux * (Ub[i] - U_[a]) + Sf * pb[i] - nuFace[f] * mag(Sf) * gradU[i];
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

    Values state, ownSteps;
    for (int k = 0; k < layout.nStates(); ++k)
    {
        state.push_back(base[inWhole(k)]);
        ownSteps.push_back(steps[inWhole(k)]);
    }
    sendJacobian(channel, layout, std::vector<Reach>(layout.perCell, {1, 0}), false, residual,
                 state, ownSteps, share);
}

} // namespace foamadapt

#include "incompressible.H"

#include "constrainHbyA.H"
#include "constrainPressure.H"
#include "extrapolatedCalculatedFvPatchFields.H"
#include "findRefCell.H"
#include "fixedFluxPressureFvPatchScalarField.H"
#include "fvc.H"
#include "fvm.H"
#include "inletOutletFvPatchFields.H"
#include "wallFvPatch.H"

using namespace Foam;

namespace foamadapt
{

Incompressible::Incompressible(InterceptingMesh& mesh, const wordList& turbulenceStates)
    : Physics(mesh), p_(stored("p", mesh), mesh), U_(stored("U", mesh), mesh),
      phi_(stored("phi", mesh, IOobject::READ_IF_PRESENT), fvc::flux(U_)), transport_(U_, phi_),
      model_(incompressible::turbulenceModel::New(U_, phi_, transport_)),
      turbulence_(mesh, *model_, turbulenceStates), MRF_(mesh), options_(fv::options::New(mesh))
{
    const dictionary simple(mesh.solutionDict().subOrEmptyDict("SIMPLE"));
    setRefCell(p_, simple, pRefCell_, pRefValue_);
    consistent_ = simple.getOrDefault<bool>("consistent", false);
    mesh.setFluxRequired(p_.name());
    model_->validate();

    const ITstream& scheme = mesh.divScheme("div(phi,U)");
    const auto has = [&](const char* name)
    {
        return std::any_of(scheme.begin(), scheme.end(),
                           [&](const token& t) { return t.isWord() && t.wordToken() == name; });
    };
    bounded_ = has("bounded");
    upwinding_ = has("upwind") ? 1.0 : has("linear") ? 0.05 : 0.25;

    for (int d = 0; d < 3; ++d)
    {
        if (mesh.solutionD()[d] > 0)
        {
            components_.push_back(d);
        }
    }
    layout_.perCell = static_cast<int>(components_.size()) + 1 + turbulence_.nStates();
    layout_.faceStates = true;
}

std::vector<Reach> Incompressible::reach() const
{
    const int n = turbulence_.nStates();
    std::vector<Reach> reach(components_.size(), Reach{2, n > 0});
    reach.push_back({1, 1});
    for (int i = 0; i < n; ++i)
    {
        reach.push_back(i < n - 1 ? Reach{2, 0} : Reach{1, 1});
    }
    reach.push_back({0, 0});
    return reach;
}

Diffusivity Incompressible::viscosity() const
{
    return [this](label patch) { return scalarField(model_->nuEff(patch)); };
}

Values Incompressible::state() const
{
    Values state;
    state.reserve(layout_.nStates());
    forAll(p_, c)
    {
        for (int d : components_)
        {
            state.push_back(U_[c][d]);
        }
        state.push_back(p_[c]);
        for (int i = 0; i < turbulence_.nStates(); ++i)
        {
            state.push_back(turbulence_.field(i)[c]);
        }
    }
    eachValue(phi_, [&](scalar flux) { state.push_back(flux); });
    return state;
}

void Incompressible::load(const Values& state)
{
    auto next = state.begin();
    vectorField& U = U_.primitiveFieldRef();
    scalarField& p = p_.primitiveFieldRef();
    forAll(p, c)
    {
        for (int d : components_)
        {
            U[c][d] = *next++;
        }
        p[c] = *next++;
        for (int i = 0; i < turbulence_.nStates(); ++i)
        {
            turbulence_.field(i)[c] = *next++;
        }
    }
    for (scalar& flux : phi_.primitiveFieldRef())
    {
        flux = *next++;
    }
    for (fvsPatchScalarField& patch : phi_.boundaryFieldRef())
    {
        for (scalar& flux : patch)
        {
            flux = *next++;
        }
    }
    storedU_.recall(U_);
    storedP_.recall(p_);
    turbulence_.recall();
}

// Conditions such as freestreamVelocity depend on their own last value, hence the repeats.
void Incompressible::correctBoundaries()
{
    constexpr int repeats = 5;
    for (int i = 0; i < repeats; ++i)
    {
        U_.correctBoundaryConditions();
        MRF_.correctBoundaryVelocity(U_);
        turbulence_.correctBoundaries();
    }
    for (fvPatchScalarField& patch : p_.boundaryFieldRef())
    {
        if (isA<fixedFluxPressureFvPatchScalarField>(patch))
        {
            auto& fixedFlux = refCast<fixedFluxPressureFvPatchScalarField>(patch);
            fixedFlux.updateSnGrad(scalarField(fixedFlux.gradient())); // else it will not evaluate
        }
    }
    p_.correctBoundaryConditions();
}

void Incompressible::setState(const Values& state)
{
    load(state);
    outflowFactor_.reset();
    for (int i = 0; i < 4; ++i)
    {
        correctBoundaries();
    }
    transport_.correct();
    turbulence_.evaluate(); // gives nut its boundary values
    storedU_.remember(U_);
    storedP_.remember(p_);
    turbulence_.remember();
}

void Incompressible::adoptFields()
{
    storedU_.forget();
    storedP_.forget();
    turbulence_.forget();
    for (int i = 0; i < 2; ++i) // inflow conditions and phi depend on each other
    {
        correctBoundaries();
        phi_ = fvc::flux(U_);
        MRF_.makeRelative(phi_);
    }
    turbulence_.adopt();
    setState(state());
}

tmp<fvVectorMatrix> Incompressible::momentum()
{
    tmp<fvVectorMatrix> tUEqn(fvm::div(phi_, U_) + MRF_.DDt(U_) + model_->divDevReff(U_) ==
                              options_(U_));
    fvVectorMatrix& UEqn = tUEqn.ref();
    if (!bounded_)
    {
        // Zero at the solution. Without it the dominance test of relax() has a kink just there.
        UEqn -= fvm::Sp(fvc::div(phi_), U_);
    }
    UEqn.relax();
    options_.constrain(UEqn);
    return tUEqn;
}

// With no fixed pressure anywhere, SIMPLE scales the free outflow to match the inflow. The factor
// couples the whole boundary, so it is found once for each state that is set, and then held.
void Incompressible::balanceOutflow(surfaceScalarField& flux)
{
    if (!p_.needReference())
    {
        return;
    }
    std::vector<scalar*> adjustable;
    scalar net = 0, freeOutflow = 0;
    forAll(mesh_.boundary(), patch)
    {
        const fvPatchVectorField& Ub = U_.boundaryField()[patch];
        const bool isFree = !Ub.fixesValue() || isA<inletOutletFvPatchVectorField>(Ub);
        for (scalar& value : flux.boundaryFieldRef()[patch])
        {
            net += Ub.coupled() ? 0 : value;
            if (isFree && !Ub.coupled() && value > 0)
            {
                freeOutflow += value;
                adjustable.push_back(&value);
            }
        }
    }
    if (!outflowFactor_)
    {
        const bool any = freeOutflow > 1e-12 * sum(mag(flux.primitiveField()));
        outflowFactor_ = any ? 1 - net / freeOutflow : 1;
    }
    for (scalar* value : adjustable)
    {
        *value *= *outflowFactor_;
    }
}

// The flux that SIMPLE gives is `phiHbyA` less the flux of the returned matrix.
tmp<fvScalarMatrix> Incompressible::pressure(const fvVectorMatrix& UEqn, const volScalarField& rAU,
                                             const tmp<volVectorField>& HbyA,
                                             surfaceScalarField& phiHbyA, volScalarField& rAtU)
{
    const volVectorField constrained(constrainHbyA(HbyA, U_, p_));
    phiHbyA = fvc::flux(constrained);
    MRF_.makeRelative(phiHbyA);
    balanceOutflow(phiHbyA);
    if (consistent_)
    {
        rAtU = 1.0 / (1.0 / rAU - UEqn.H1());
        phiHbyA += fvc::interpolate(rAtU - rAU) * fvc::snGrad(p_) * mesh_.magSf();
    }
    constrainPressure(p_, U_, phiHbyA, rAtU, MRF_);
    return fvm::laplacian(rAtU, p_);
}

void Incompressible::residual(const Values& state, Values& result)
{
    load(state);
    correctBoundaries();
    transport_.correct();
    turbulence_.evaluate();

    const tmp<fvVectorMatrix> UEqn(momentum());
    const volScalarField rAU(1.0 / UEqn().A());
    const volVectorField gradP(fvc::grad(p_));
    const vectorField imbalance(U_.primitiveField() / rAU.primitiveField() -
                                UEqn().H()().primitiveField() + gradP.primitiveField());

    tmp<volVectorField> HbyA(
        new volVectorField(IOobject("HbyA", mesh_.time().timeName(), mesh_), mesh_,
                           dimensionedVector(U_.dimensions(), Zero),
                           extrapolatedCalculatedFvPatchVectorField::typeName));
    HbyA.ref().primitiveFieldRef() =
        U_.primitiveField() + rAU.primitiveField() * gradP.primitiveField();
    HbyA.ref().correctBoundaryConditions();
    surfaceScalarField flux("phiHbyA", phi_);
    volScalarField rAtU(rAU);
    const tmp<fvScalarMatrix> pEqn(pressure(UEqn(), rAU, HbyA, flux, rAtU));
    flux -= pEqn().flux();

    const scalarField& V = mesh_.V();
    scalarField outflow(fvc::div(phi_)().primitiveField() * V);
    if (pRefCell_ >= 0 && p_.needReference())
    {
        // The outflows of a closed domain sum to zero, so this fixes the level of p and no more.
        referenceWeight_ = -pEqn().diag()[pRefCell_];
        outflow[pRefCell_] += referenceWeight_ * (p_[pRefCell_] - pRefValue_);
    }

    beginResidual(result, viscosity());
    double* next = result.data();
    forAll(V, c)
    {
        for (int d : components_)
        {
            *next++ = imbalance[c][d] * V[c];
        }
        *next++ = outflow[c];
        for (const scalarField& values : turbulence_.residuals)
        {
            *next++ = values[c];
        }
    }
    eachValue(flux,
              [&](scalar value)
              {
                  *next = state[next - result.data()] - value;
                  ++next;
              });
}

Values Incompressible::diagonal()
{
    const scalarField ofMomentum(momentum()().D());
    Values diagonal;
    forAll(ofMomentum, c)
    {
        diagonal.insert(diagonal.end(), components_.size(), ofMomentum[c]);
        diagonal.push_back(0);
        for (const scalarField& values : turbulence_.diagonals)
        {
            diagonal.push_back(values[c]);
        }
    }
    return diagonal;
}

Values Incompressible::fixedValueDiffusivity() const
{
    return whereFixed(U_, viscosity());
}

Values Incompressible::yPlus() const
{
    Values values;
    forAll(mesh_.boundary(), patch)
    {
        const fvPatchVectorField& Ub = U_.boundaryField()[patch];
        scalarField plus(Ub.size(), Zero);
        if (isA<wallFvPatch>(Ub.patch()))
        {
            plus = model_->y()[patch] * sqrt(model_->nuEff(patch) * mag(Ub.snGrad())) /
                   model_->nu(patch);
        }
        values.insert(values.end(), plus.begin(), plus.end());
    }
    return values;
}

void Incompressible::close()
{
    Values w(state());
    Values r;
    const int first = layout_.perCell - turbulence_.nStates();
    for (int pass = 0; pass < 2; ++pass)
    {
        residual(w, r);
        for (int k = layout_.firstFace(); k < layout_.nStates(); ++k)
        {
            w[k] -= r[k];
        }
        for (int i = 0; i < turbulence_.nStates(); ++i)
        {
            forAll(p_, c)
            {
                const int k = c * layout_.perCell + first + i;
                w[k] -= turbulence_.diagonals[i][c] == 0 ? r[k] : 0;
            }
        }
        setState(w);
    }
}

void Incompressible::smooth(int steps)
{
    const dictionary sweeps(IStringStream("solver smoothSolver; smoother symGaussSeidel;"
                                          "nSweeps 2; tolerance 0; maxIter 2;")());
    const dictionary cycles(IStringStream("solver GAMG; smoother DICGaussSeidel;"
                                          "tolerance 1e-14; relTol 0.1; maxIter 4;")());
    for (int step = 0; step < steps; ++step)
    {
        outflowFactor_.reset();
        p_.storePrevIter();
        const tmp<fvVectorMatrix> UEqn(momentum());
        const volVectorField gradP(fvc::grad(p_));
        (UEqn() == -gradP).ref().solve(sweeps);

        const volScalarField rAU(1.0 / UEqn().A());
        const volVectorField HbyA(rAU * UEqn().H());
        surfaceScalarField phiHbyA("phiHbyA", phi_);
        volScalarField rAtU(rAU);
        const tmp<fvScalarMatrix> laplacian(pressure(UEqn(), rAU, HbyA, phiHbyA, rAtU));
        fvScalarMatrix pEqn(laplacian == fvc::div(phiHbyA));
        pEqn.setReference(pRefCell_, pRefValue_);
        const volScalarField expansion(fvc::div(phiHbyA - pEqn.flux()));
        pEqn.solve(cycles);
        phi_ = phiHbyA - pEqn.flux();

        p_.relax();
        U_ = HbyA - (rAU - rAtU) * gradP - rAtU * fvc::grad(p_);
        // Where viscosity rules, SIMPLE barely moves short waves of p. The rotational form of
        // the projection (Timmermans, Minev and van de Vosse) adds what is missing. All of it
        // would overshoot on triangles.
        p_.primitiveFieldRef() -=
            0.5 * model_->nuEff()().primitiveField() * expansion.primitiveField();
        correctBoundaries();
        options_.correct(U_);
        transport_.correct();
        turbulence_.step();
    }
    storedU_.forget();
    storedP_.forget();
    turbulence_.forget();
    setState(state());
}

} // namespace foamadapt

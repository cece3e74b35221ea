#include "transport.H"

#include "fvcFlux.H"
#include "fvmDiv.H"
#include "fvmLaplacian.H"

using namespace Foam;

namespace foamadapt
{

Transport::Transport(const fvMesh& mesh, bool withFlow)
    : Physics(mesh), T_(stored("T", mesh), mesh),
      DT_(stored("DT", mesh, withFlow ? IOobject::NO_READ : IOobject::READ_IF_PRESENT), mesh,
          dimensionedScalar(dimViscosity, Zero))
{
    layout_.perCell = 1;
    if (withFlow || !DT_.typeHeaderOk<volScalarField>())
    {
        const IOdictionary properties(
            IOobject("transportProperties", mesh.time().constant(), mesh, IOobject::MUST_READ));
        DT_ == dimensionedScalar("DT", dimViscosity, properties);
        DT_.writeOpt() = IOobject::NO_WRITE;
    }
    if (withFlow)
    {
        U_.emplace(stored("U", mesh), mesh);
        phi_.emplace(stored("phi", mesh, IOobject::NO_READ), fvc::flux(*U_));
    }
    options_ = &fv::options::New(mesh);
}

void Transport::load(const Values& state)
{
    std::copy(state.begin(), state.end(), T_.primitiveFieldRef().begin());
    stored_.recall(T_);
    T_.correctBoundaryConditions();
}

void Transport::setState(const Values& state)
{
    load(state);
    stored_.remember(T_);
}

void Transport::adoptFields()
{
    if (U_)
    {
        U_->correctBoundaryConditions();
        *phi_ = fvc::flux(*U_);
    }
    stored_.forget();
    setState(state());
}

tmp<fvScalarMatrix> Transport::equation()
{
    tmp<fvScalarMatrix> matrix(-fvm::laplacian(DT_, T_) == (*options_)(T_));
    if (phi_)
    {
        matrix.ref() += fvm::div(*phi_, T_);
    }
    matrix.ref().relax(1); // makes it dominant, for smoothing; the residual stays
    options_->constrain(matrix.ref());
    return matrix;
}

Diffusivity Transport::diffusivity() const
{
    return [this](label patch) { return scalarField(DT_.boundaryField()[patch]); };
}

void Transport::residual(const Values& state, Values& result)
{
    load(state);
    beginResidual(result, diffusivity());
    const tmp<fvScalarMatrix> matrix(equation());
    const volScalarField A(matrix().A()), H(matrix().H());
    forAll(T_, c)
    {
        result[c] = (A[c] * state[c] - H[c]) * mesh_.V()[c];
    }
}

Values Transport::diagonal()
{
    const scalarField diagonal(equation()().D());
    return {diagonal.begin(), diagonal.end()};
}

Values Transport::fixedValueDiffusivity() const
{
    return whereFixed(T_, diffusivity());
}

void Transport::smooth(int steps)
{
    const dictionary sweeps(IStringStream("solver smoothSolver; smoother symGaussSeidel;"
                                          "nSweeps 3; tolerance 0; maxIter 3;")());
    for (int step = 0; step < steps; ++step)
    {
        const scalarField before(T_.primitiveField());
        equation().ref().solve(sweeps);
        // The explicit parts of the schemes would make whole steps overshoot on skew cells.
        T_.primitiveFieldRef() = 0.8 * T_.primitiveField() + 0.2 * before;
        T_.correctBoundaryConditions();
    }
    stored_.remember(T_);
}

} // namespace foamadapt

// What passes each face, so that an error can be traced to the cell that makes it.
//
// The answer has the shape (4, unknowns, faces), for the inner faces and then those with boundary
// values. The four are the flux of each equation, the unknown's value, the adjoint's value, and the
// adjoint's diffusive flux. Only U, p and T have them; the rest is zero.
#include "incompressible.H"
#include "transport.H"

#include "extrapolatedCalculatedFvPatchFields.H"
#include "fvcFlux.H"
#include "fvcGrad.H"
#include "fvmLaplacian.H"
#include "gaussGrad.H"
#include "linear.H"
#include "uncorrectedSnGrad.H"

using namespace Foam;

namespace foamadapt
{
namespace
{

template <class Type>
using InCells = GeometricField<Type, fvPatchField, volMesh>;
template <class Type>
using OnFaces = GeometricField<Type, fvsPatchField, surfaceMesh>;

enum Part
{
    flux,
    value,
    adjointValue,
    adjointFlux
};

class Table
{
public:
    Table(const fvMesh& mesh, const Layout& layout, const Values& adjoint)
        : mesh_(mesh), perCell_(layout.perCell), nFaces_(layout.faceStarts.size() - 1),
          adjoint_(adjoint)
    {
        values.resize(4 * perCell_ * nFaces_);
    }

    // The adjoint of a field whose `components` are the unknowns from `first` on.
    template <class Type>
    tmp<InCells<Type>> adjoint(int first, const std::vector<int>& components) const
    {
        tmp<InCells<Type>> field(new InCells<Type>(
            IOobject("adjoint" + Foam::name(first), mesh_.time().timeName(), mesh_), mesh_,
            dimensioned<Type>(dimless, Zero), extrapolatedCalculatedFvPatchField<Type>::typeName));
        Field<Type>& cells = field.ref().primitiveFieldRef();
        forAll(cells, c)
        {
            for (std::size_t i = 0; i < components.size(); ++i)
            {
                setComponent(cells[c], components[i]) = adjoint_.at(c * perCell_ + first + i);
            }
        }
        field.ref().correctBoundaryConditions();
        return field;
    }

    template <class Type>
    void put(Part part, int first, const std::vector<int>& components,
             const tmp<OnFaces<Type>>& field)
    {
        for (std::size_t i = 0; i < components.size(); ++i)
        {
            double* next = values.data() + (part * perCell_ + first + i) * nFaces_;
            eachValue(field(), [&](const Type& x) { *next++ += component(x, components[i]); });
        }
    }

    Values values;

private:
    const fvMesh& mesh_;
    std::size_t perCell_, nFaces_;
    const Values& adjoint_;
};

// The case need have no scheme for the adjoint, so these name their own.
template <class Type>
auto gradient(const InCells<Type>& field)
{
    return fv::gaussGrad<Type>::gradf(linearInterpolate(field), "grad(" + field.name() + ")");
}

template <class Type>
void putDiffusion(Table& table, const std::vector<int>& components, const volScalarField& gamma,
                  const InCells<Type>& field, const InCells<Type>& adjoint)
{
    const fvMesh& mesh = field.mesh();
    mesh.setFluxRequired(field.name());
    table.put<Type>(flux, 0, components, -fvm::laplacian(gamma, field)().flux());
    table.put<Type>(value, 0, components, linearInterpolate(field));
    table.put<Type>(adjointValue, 0, components, linearInterpolate(adjoint));
    const surfaceScalarField conductance(linearInterpolate(gamma) * mesh.magSf());
    table.put<Type>(adjointFlux, 0, components,
                    conductance * fv::uncorrectedSnGrad<Type>(mesh).snGrad(adjoint));
    table.put<Type>(adjointFlux, 0, components,
                    conductance *
                        (mesh.nonOrthCorrectionVectors() & linearInterpolate(gradient(adjoint))));
}

} // namespace

// p and T count from their means, so that their level does not matter.
Values Incompressible::faceTerms(const Values& adjoint)
{
    Table table(mesh_, layout_, adjoint);
    const int p = static_cast<int>(components_.size());
    const volVectorField ofU(table.adjoint<vector>(0, components_));
    const volScalarField nu(model_->nuEff());
    const auto transposed = [&](const volTensorField& slopes)
    { return mesh_.Sf() & linearInterpolate(volTensorField(nu * dev2(slopes.T()))); };

    putDiffusion(table, components_, nu, U_, ofU);
    table.put<vector>(flux, 0, components_, fvc::flux(phi_, U_, "div(phi,U)"));
    table.put<vector>(flux, 0, components_, -transposed(fvc::grad(U_)));
    table.put<vector>(flux, 0, components_,
                      mesh_.Sf() * (linearInterpolate(p_) - p_.weightedAverage(mesh_.V())));
    table.put<vector>(adjointFlux, 0, components_, transposed(gradient(ofU)));
    table.put<scalar>(flux, p, {0}, phi_);
    table.put<scalar>(adjointValue, p, {0}, linearInterpolate(table.adjoint<scalar>(p, {0})));
    return table.values;
}

Values Transport::faceTerms(const Values& adjoint)
{
    Table table(mesh_, layout_, adjoint);
    putDiffusion<scalar>(table, {0}, DT_, T_, table.adjoint<scalar>(0, {0}));
    if (phi_)
    {
        table.put<scalar>(flux, 0, {0}, fvc::flux(*phi_, T_, "div(phi,T)"));
        table.put<scalar>(flux, 0, {0}, -*phi_ * T_.weightedAverage(mesh_.V()));
    }
    return table.values;
}

} // namespace foamadapt

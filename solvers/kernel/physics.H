// What the kernel needs of a solver's discrete equations, and the parts that all of them share.
#pragma once

#include "jacobian.H"
#include "terms.H"

namespace foamadapt
{

class Physics
{
public:
    explicit Physics(const Foam::fvMesh& mesh);
    virtual ~Physics() = default;

    const Layout& layout() const { return layout_; }

    // Receives the goals' terms, up to an empty text.
    void setGoals(Channel& channel);

    // For each cell variable, and then for the face states if there are any.
    virtual std::vector<Reach> reach() const = 0;

    virtual Values state() const = 0;

    // Moves to a state, and converges the boundary conditions that remember their last values.
    virtual void setState(const Values& state) = 0;

    // To be called when cell values were set from outside: makes the rest fit them.
    virtual void adoptFields() = 0;

    // A function of the state alone, for states near the one last set.
    virtual void residual(const Values& state, Values& result) = 0;

    // For each cell variable, the diagonal of its transport equation times the volume.
    // Zero for the pressure, and where the equation is algebraic.
    virtual Values diagonal() = 0;

    // On each boundary face: the diffusivity of U or T where that is fixed, falling to zero where
    // its gradient is.
    virtual Values fixedValueDiffusivity() const = 0;

    // Cheap steps of the native solver's iteration, which remove errors that are a few cells long.
    virtual void smooth(int steps) = 0;

    // Solves the algebraic equations, such as that for phi.
    virtual void close() {}

    // Sends the Jacobian of U and p alone, with every stencil cut to the nearest neighbours, for
    // the preconditioner. Only a flow has one.
    virtual void sendCompactJacobian(Channel& channel, const Values& steps, Share share);

    // On each boundary face: y+ of the cell behind it, from the wall shear. Only a flow has it.
    virtual Values yPlus() const { return {}; }

    // What passes each face, for an adjoint that is given in the cells. See faceTerms.C.
    virtual Values faceTerms(const Values& adjoint) = 0;

protected:
    // Sizes `result` for a residual, and fills in the goals' parts at its end.
    void beginResidual(Values& result, const Diffusivity& diffusivity) const;

    const Foam::fvMesh& mesh_;
    Layout layout_;

private:
    std::vector<Term> terms_;
};

// A field of the present time, which the solver writes.
Foam::IOobject stored(const Foam::word& name, const Foam::fvMesh& mesh,
                      Foam::IOobject::readOption read = Foam::IOobject::MUST_READ);

// Visits a field's inner values and then those on its boundary.
template <class Field, class Visit>
void eachValue(const Field& field, Visit&& visit)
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

// A field's boundary values, kept so that each residual starts from the same ones.
template <class Type>
class BoundaryValues
{
public:
    using Field = Foam::GeometricField<Type, Foam::fvPatchField, Foam::volMesh>;

    void remember(const Field& field)
    {
        values_.clear();
        for (const auto& patch : field.boundaryField())
        {
            values_.emplace_back(patch);
        }
    }

    void recall(Field& field) const
    {
        for (std::size_t patch = 0; patch < values_.size(); ++patch)
        {
            field.boundaryFieldRef()[patch] == values_[patch];
        }
    }

    void forget() { values_.clear(); }

private:
    std::vector<Foam::Field<Type>> values_;
};

template <class Field>
Values whereFixed(const Field& field, const Diffusivity& diffusivity)
{
    Values values;
    for (const auto& patch : field.boundaryField())
    {
        if (patch.empty() || patch.coupled())
        {
            values.insert(values.end(), patch.size(), 0.0);
            continue;
        }
        const auto fraction = -patch.gradientInternalCoeffs() / patch.patch().deltaCoeffs();
        const Foam::scalarField whole(diffusivity(patch.patch().index()));
        forAll(whole, i)
        {
            values.push_back(whole[i] * Foam::cmptMin(fraction()[i]));
        }
    }
    return values;
}

} // namespace foamadapt

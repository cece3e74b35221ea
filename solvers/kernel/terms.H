// The terms that goals are sums of. Each weighs one quantity on some cells or boundary faces.
#pragma once

#include "channel.H"
#include "surfaceFields.H"
#include "volFields.H"

#include <functional>

namespace foamadapt
{

// On the faces of a patch: nuEff for a flow, DT for a scalar.
using Diffusivity = std::function<Foam::scalarField(Foam::label patch)>;

// `dict` has the number of the `goal`, and the `type` and the attributes of a class in
// foamadapt/goals/quantities.py. The labels of the cells or faces, and their weights, follow it
// on the channel.
class Term
{
public:
    Term(const Foam::dictionary& dict, Channel& channel);

    std::size_t goal() const { return goal_; }

    // Adds each cell's part of the term to `parts`. A face's goes to its cell.
    void evaluate(const Foam::fvMesh& mesh, const Diffusivity& diffusivity, double* parts) const;

private:
    using OnPatch = std::function<Foam::scalarField(const Foam::fvPatch&)>;

    void addOnFaces(const Foam::fvMesh& mesh, double* parts, const OnPatch& quantity) const;
    void addStress(const Foam::fvMesh& mesh, double* parts) const;
    void addPorous(const Foam::fvMesh& mesh, double* parts) const;

    template <class Field>
    void addField(const Field& field, const Diffusivity& diffusivity, double* parts) const;

    Foam::label goal_, component_;
    Foam::word type_, field_;
    Foam::scalar pRef_, density_;
    Foam::vector direction_, axis_, origin_;
    std::vector<std::int32_t> places_;
    std::vector<double> weights_;
};

} // namespace foamadapt

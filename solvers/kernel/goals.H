// The numbers that users care about, each as a sum of shares from cells.
#pragma once

#include "surfaceFields.H"
#include "volFields.H"

#include <functional>

namespace foamadapt
{

// On the faces of a patch: nuEff for a flow, DT for a scalar.
using Diffusivity = std::function<Foam::scalarField(Foam::label patch)>;

// Read from a dictionary that the Python side writes. `type` is one of:
//   load       force along `direction`, plus moment about `axis` through `origin`, on `patches`
//              and, with `porosity`, on the porous zones of a fluid whose density is `rhoInf`
//   shear      sum of `weights` times the size of the wall shear stress on `faces` of the mesh
//   patchMean  area mean of `field` on `patches`, less that on `minus`
//   flowRate   sum of phi on `patches`
//   wallFlux   integral of diffusivity times the outward normal gradient of `field` on `patches`
//   cells      sum of `weights` times `field` in `cells`
//   volume     integral of `field`
// A vector `field` needs a `component`. The sum is multiplied by `scale`.
class Goal
{
public:
    explicit Goal(const Foam::dictionary& dict);

    // Adds this goal's share from each cell to `shares`.
    void evaluate(const Foam::fvMesh& mesh, const Diffusivity& diffusivity, double* shares) const;

private:
    void addStress(const Foam::fvMesh& mesh, double* shares) const;
    void addPorous(const Foam::fvMesh& mesh, const Foam::volScalarField& nu, double* shares) const;
    void addOnPatch(const Foam::fvPatch& patch, const Foam::scalarField& values,
                    double* shares) const;

    template <class Field>
    void addField(const Field& field, const Diffusivity& diffusivity, double* shares) const;

    Foam::word type_, field_;
    Foam::label component_;
    Foam::scalar scale_, pRef_, rhoInf_;
    bool porosity_;
    Foam::vector direction_, axis_, origin_;
    Foam::labelList patches_, minus_, cells_, faces_;
    Foam::scalarList weights_;
};

} // namespace foamadapt

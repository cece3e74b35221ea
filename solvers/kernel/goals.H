// The numbers that users care about, each as a sum of shares from cells.
#pragma once

#include "surfaceFields.H"
#include "turbulentTransportModel.H"
#include "volFields.H"

namespace foamadapt
{

// Read from a dictionary that the Python side writes. `type` is one of:
//   load       force along `direction`, plus moment about `axis` through `origin`, on `patches`
//   patchMean  area mean of `field` on `patches`, less that on `minus`
//   flowRate   sum of phi on `patches`
//   wallFlux   integral of nuEff times the outward normal gradient of `field` on `patches`
//   cells      sum of `weights` times `field` in `cells`
//   volume     integral of `field`, with a Gaussian weight if `width` is positive
// `field` counts the components of U from 0, and is 3 for p. The sum is multiplied by `scale`.
class Goal
{
public:
    explicit Goal(const Foam::dictionary& dict);

    // Adds this goal's share from each cell to `shares`.
    void evaluate(const Foam::incompressible::turbulenceModel& flow, const Foam::volScalarField& p,
                  double* shares) const;

private:
    Foam::word type_;
    Foam::label field_;
    Foam::scalar scale_, pRef_, width_;
    Foam::vector direction_, axis_, origin_;
    Foam::labelList patches_, minus_, cells_;
    Foam::scalarList weights_;
};

} // namespace foamadapt

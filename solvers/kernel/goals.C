#include "goals.H"

using namespace Foam;

namespace foamadapt
{

Goal::Goal(const dictionary& dict)
    : type_(dict.get<word>("type")), field_(dict.getOrDefault<label>("field", 0)),
      scale_(dict.getOrDefault<scalar>("scale", 1)), pRef_(dict.getOrDefault<scalar>("pRef", 0)),
      width_(dict.getOrDefault<scalar>("width", 0)),
      direction_(dict.getOrDefault<vector>("direction", Zero)),
      axis_(dict.getOrDefault<vector>("axis", Zero)),
      origin_(dict.getOrDefault<vector>("origin", Zero))
{
    dict.readIfPresent("patches", patches_);
    dict.readIfPresent("minus", minus_);
    dict.readIfPresent("cells", cells_);
    dict.readIfPresent("weights", weights_);
}

void Goal::evaluate(const incompressible::turbulenceModel& flow, const volScalarField& p,
                    double* shares) const
{
    const volVectorField& U = flow.U();
    const fvMesh& mesh = U.mesh();
    const auto inCell = [&](label c) { return field_ == 3 ? p[c] : U[c][field_]; };
    const auto addOnPatch = [&](label patch, const scalarField& values)
    {
        const labelUList& cells = mesh.boundary()[patch].faceCells();
        forAll(cells, i)
        {
            shares[cells[i]] += scale_ * values[i];
        }
    };
    const auto addMean = [&](const labelList& patches, scalar sign)
    {
        scalar area = 0;
        for (label patch : patches)
        {
            area += sum(mesh.boundary()[patch].magSf());
        }
        for (label patch : patches)
        {
            const scalarField weights(sign / area * mesh.boundary()[patch].magSf());
            addOnPatch(patch, field_ == 3 ? weights * p.boundaryField()[patch]
                                          : weights * U.boundaryField()[patch].component(field_));
        }
    };

    if (type_ == "load")
    {
        const volSymmTensorField stress(flow.devReff());
        for (label patch : patches_)
        {
            const fvPatch& faces = mesh.boundary()[patch];
            const vectorField force(faces.Sf() * (p.boundaryField()[patch] - pRef_) +
                                    (faces.Sf() & stress.boundaryField()[patch]));
            addOnPatch(patch, (force & direction_) + (((faces.Cf() - origin_) ^ force) & axis_));
        }
    }
    else if (type_ == "patchMean")
    {
        addMean(patches_, 1);
        addMean(minus_, -1);
    }
    else if (type_ == "flowRate")
    {
        for (label patch : patches_)
        {
            addOnPatch(patch, flow.phi()().boundaryField()[patch]);
        }
    }
    else if (type_ == "wallFlux")
    {
        for (label patch : patches_)
        {
            addOnPatch(patch, flow.nuEff(patch) * mesh.boundary()[patch].magSf() *
                                  U.boundaryField()[patch].snGrad()().component(field_));
        }
    }
    else if (type_ == "cells")
    {
        forAll(cells_, i)
        {
            shares[cells_[i]] += scale_ * weights_[i] * inCell(cells_[i]);
        }
    }
    else if (type_ == "volume")
    {
        const vector inPlane(0.5 * (vector(mesh.solutionD()) + vector::one));
        forAll(p, c)
        {
            const vector offset(cmptMultiply(mesh.C()[c] - origin_, inPlane));
            const scalar weight = width_ > 0 ? std::exp(-magSqr(offset / width_)) : 1;
            shares[c] += scale_ * weight * mesh.V()[c] * inCell(c);
        }
    }
    else
    {
        FatalErrorInFunction << "Unknown type of goal " << type_ << exit(FatalError);
    }
}

} // namespace foamadapt

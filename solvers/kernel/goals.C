#include "goals.H"

#include "turbulentTransportModel.H"

using namespace Foam;

namespace foamadapt
{

Goal::Goal(const dictionary& dict)
    : type_(dict.get<word>("type")), field_(dict.getOrDefault<word>("field", "")),
      component_(dict.getOrDefault<label>("component", 0)),
      scale_(dict.getOrDefault<scalar>("scale", 1)), pRef_(dict.getOrDefault<scalar>("pRef", 0)),
      width_(dict.getOrDefault<scalar>("width", 0)),
      direction_(dict.getOrDefault<vector>("direction", Zero)),
      axis_(dict.getOrDefault<vector>("axis", Zero)),
      origin_(dict.getOrDefault<vector>("origin", Zero))
{
    dict.readIfPresent("patches", patches_);
    dict.readIfPresent("minus", minus_);
    dict.readIfPresent("cells", cells_);
    dict.readIfPresent("faces", faces_);
    dict.readIfPresent("weights", weights_);
}

void Goal::addOnPatch(const fvPatch& patch, const scalarField& values, double* shares) const
{
    forAll(values, i)
    {
        shares[patch.faceCells()[i]] += scale_ * values[i];
    }
}

void Goal::addStress(const fvMesh& mesh, double* shares) const
{
    const auto& flow =
        mesh.lookupObject<incompressible::turbulenceModel>(turbulenceModel::propertiesName);
    const volSymmTensorField stress(flow.devReff());
    if (type_ == "load")
    {
        const volScalarField& p = mesh.lookupObject<volScalarField>("p");
        for (label patch : patches_)
        {
            const fvPatch& faces = mesh.boundary()[patch];
            const vectorField force(faces.Sf() * (p.boundaryField()[patch] - pRef_) +
                                    (faces.Sf() & stress.boundaryField()[patch]));
            addOnPatch(faces, (force & direction_) + (((faces.Cf() - origin_) ^ force) & axis_),
                       shares);
        }
    }
    forAll(faces_, i)
    {
        const polyPatch& patch = mesh.boundaryMesh()[mesh.boundaryMesh().whichPatch(faces_[i])];
        const vector normal(normalised(mesh.faceAreas()[faces_[i]]));
        const vector traction(normal &
                              stress.boundaryField()[patch.index()][patch.whichFace(faces_[i])]);
        shares[mesh.faceOwner()[faces_[i]]] +=
            scale_ * weights_[i] * mag(traction - (traction & normal) * normal);
    }
}

template <class Field>
void Goal::addField(const Field& field, const Diffusivity& diffusivity, double* shares) const
{
    const fvMesh& mesh = field.mesh();
    const auto addMean = [&](const labelList& patches, scalar sign)
    {
        scalar area = 0;
        for (label patch : patches)
        {
            area += sum(mesh.boundary()[patch].magSf());
        }
        for (label patch : patches)
        {
            const fvPatch& faces = mesh.boundary()[patch];
            const scalarField values(field.boundaryField()[patch].component(component_));
            addOnPatch(faces, sign / area * faces.magSf() * values, shares);
        }
    };

    if (type_ == "patchMean")
    {
        addMean(patches_, 1);
        addMean(minus_, -1);
    }
    else if (type_ == "wallFlux")
    {
        for (label patch : patches_)
        {
            const fvPatch& faces = mesh.boundary()[patch];
            const auto& values = field.boundaryField()[patch];
            const auto slope =
                values.coupled() ? values.snGrad(faces.deltaCoeffs()) : values.snGrad();
            addOnPatch(faces, diffusivity(patch) * faces.magSf() * slope().component(component_),
                       shares);
        }
    }
    else if (type_ == "cells")
    {
        forAll(cells_, i)
        {
            shares[cells_[i]] += scale_ * weights_[i] * component(field[cells_[i]], component_);
        }
    }
    else
    {
        const vector inPlane(0.5 * (vector(mesh.geometricD()) + vector::one));
        forAll(field, c)
        {
            const vector offset(cmptMultiply(mesh.C()[c] - origin_, inPlane));
            const scalar weight = width_ > 0 ? std::exp(-magSqr(offset / width_)) : 1;
            shares[c] += scale_ * weight * mesh.V()[c] * component(field[c], component_);
        }
    }
}

void Goal::evaluate(const fvMesh& mesh, const Diffusivity& diffusivity, double* shares) const
{
    if (type_ == "load" || type_ == "shear")
    {
        addStress(mesh, shares);
    }
    else if (type_ == "flowRate")
    {
        const auto& phi = mesh.lookupObject<surfaceScalarField>("phi");
        for (label patch : patches_)
        {
            addOnPatch(mesh.boundary()[patch], phi.boundaryField()[patch], shares);
        }
    }
    else if (mesh.foundObject<volVectorField>(field_))
    {
        addField(mesh.lookupObject<volVectorField>(field_), diffusivity, shares);
    }
    else
    {
        addField(mesh.lookupObject<volScalarField>(field_), diffusivity, shares);
    }
}

} // namespace foamadapt

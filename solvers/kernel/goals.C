#include "goals.H"

#include "porosityModel.H"
#include "turbulentTransportModel.H"

using namespace Foam;

namespace foamadapt
{

Goal::Goal(const dictionary& dict)
    : type_(dict.get<word>("type")), field_(dict.getOrDefault<word>("field", "")),
      component_(dict.getOrDefault<label>("component", 0)),
      scale_(dict.getOrDefault<scalar>("scale", 1)), pRef_(dict.getOrDefault<scalar>("pRef", 0)),
      rhoInf_(dict.getOrDefault<scalar>("rhoInf", 1)),
      porosity_(dict.getOrDefault<bool>("porosity", false)),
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

void Goal::addPorous(const fvMesh& mesh, const volScalarField& nu, double* shares) const
{
    const volScalarField rho(IOobject("rhoInf", mesh.time().timeName(), mesh), mesh,
                             dimensionedScalar("rhoInf", dimDensity, rhoInf_));
    const volScalarField mu(rho * nu);
    for (const word& name : mesh.sortedNames<porosityModel>())
    {
        auto& model = mesh.lookupObjectRef<porosityModel>(name);
        const vectorField force(model.force(mesh.lookupObject<volVectorField>("U"), rho, mu));
        for (label zone : model.cellZoneIDs())
        {
            for (label c : mesh.cellZones()[zone])
            {
                const vector lever(direction_ + (axis_ ^ (mesh.C()[c] - origin_)));
                shares[c] += scale_ / rhoInf_ * (force[c] & lever);
            }
        }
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
    if (porosity_)
    {
        addPorous(mesh, flow.nu(), shares);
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
        forAll(field, c)
        {
            shares[c] += scale_ * mesh.V()[c] * component(field[c], component_);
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

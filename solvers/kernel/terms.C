#include "terms.H"

#include "porosityModel.H"
#include "turbulentTransportModel.H"

#include <map>

using namespace Foam;

namespace foamadapt
{
namespace
{

const incompressible::turbulenceModel& flowOn(const fvMesh& mesh)
{
    return mesh.lookupObject<incompressible::turbulenceModel>(turbulenceModel::propertiesName);
}

} // namespace

Term::Term(const dictionary& dict, Channel& channel)
    : goal_(dict.get<label>("goal")), component_(dict.get<label>("component")),
      type_(dict.get<word>("type")), field_(dict.get<string>("field")),
      pRef_(dict.getOrDefault<scalar>("p_ref", 0)),
      density_(dict.getOrDefault<scalar>("density", 1)),
      direction_(dict.getOrDefault<vector>("direction", Zero)),
      axis_(dict.getOrDefault<vector>("axis", Zero)),
      origin_(dict.getOrDefault<vector>("origin", Zero)), places_(channel.receive<std::int32_t>()),
      weights_(channel.receive<double>())
{
}

void Term::addOnFaces(const fvMesh& mesh, double* parts, const OnPatch& quantity) const
{
    std::map<label, scalarField> byPatch;
    for (std::size_t i = 0; i < places_.size(); ++i)
    {
        const fvPatch& patch = mesh.boundary()[mesh.boundaryMesh().whichPatch(places_[i])];
        scalarField& values = byPatch[patch.index()];
        if (values.empty())
        {
            values = quantity(patch);
        }
        parts[mesh.faceOwner()[places_[i]]] += weights_[i] * values[places_[i] - patch.start()];
    }
}

void Term::addPorous(const fvMesh& mesh, double* parts) const
{
    const volScalarField rho(IOobject("rhoInf", mesh.time().timeName(), mesh), mesh,
                             dimensionedScalar("rhoInf", dimDensity, density_));
    const volScalarField mu(rho * flowOn(mesh).nu());
    scalarField values(mesh.nCells(), Zero);
    for (const word& name : mesh.sortedNames<porosityModel>())
    {
        auto& model = mesh.lookupObjectRef<porosityModel>(name);
        const vectorField force(model.force(mesh.lookupObject<volVectorField>("U"), rho, mu));
        for (label zone : model.cellZoneIDs())
        {
            for (label c : mesh.cellZones()[zone])
            {
                values[c] += force[c] & (direction_ + (axis_ ^ (mesh.C()[c] - origin_)));
            }
        }
    }
    for (std::size_t i = 0; i < places_.size(); ++i)
    {
        parts[places_[i]] += weights_[i] / density_ * values[places_[i]];
    }
}

void Term::addStress(const fvMesh& mesh, double* parts) const
{
    const volSymmTensorField stress(flowOn(mesh).devReff());
    const auto force = [&](const fvPatch& patch)
    {
        const auto& p = mesh.lookupObject<volScalarField>("p").boundaryField()[patch.index()];
        const vectorField whole(patch.Sf() * (p - pRef_) +
                                (patch.Sf() & stress.boundaryField()[patch.index()]));
        return scalarField((whole & direction_) + (((patch.Cf() - origin_) ^ whole) & axis_));
    };
    const auto shear = [&](const fvPatch& patch)
    {
        const vectorField normal(patch.nf());
        const vectorField traction(normal & stress.boundaryField()[patch.index()]);
        return scalarField(mag(traction - (traction & normal) * normal));
    };
    addOnFaces(mesh, parts, type_ == "Force" ? OnPatch(force) : OnPatch(shear));
}

template <class Field>
void Term::addField(const Field& field, const Diffusivity& diffusivity, double* parts) const
{
    if (type_ == "CellValue")
    {
        for (std::size_t i = 0; i < places_.size(); ++i)
        {
            parts[places_[i]] += weights_[i] * component(field[places_[i]], component_);
        }
        return;
    }
    const auto value = [&](const fvPatch& patch)
    { return scalarField(field.boundaryField()[patch.index()].component(component_)); };
    const auto diffusion = [&](const fvPatch& patch)
    {
        const auto& values = field.boundaryField()[patch.index()];
        const auto slope = values.coupled() ? values.snGrad(patch.deltaCoeffs()) : values.snGrad();
        return scalarField(diffusivity(patch.index()) * patch.magSf() *
                           slope().component(component_));
    };
    addOnFaces(field.mesh(), parts, type_ == "FaceValue" ? OnPatch(value) : OnPatch(diffusion));
}

void Term::evaluate(const fvMesh& mesh, const Diffusivity& diffusivity, double* parts) const
{
    if (type_ == "Force" || type_ == "WallShear")
    {
        addStress(mesh, parts);
    }
    else if (type_ == "PorousForce")
    {
        addPorous(mesh, parts);
    }
    else if (type_ == "Flux")
    {
        const auto& phi = mesh.lookupObject<surfaceScalarField>("phi").boundaryField();
        addOnFaces(mesh, parts,
                   [&](const fvPatch& patch) { return scalarField(phi[patch.index()]); });
    }
    else if (mesh.foundObject<volVectorField>(field_))
    {
        addField(mesh.lookupObject<volVectorField>(field_), diffusivity, parts);
    }
    else
    {
        addField(mesh.lookupObject<volScalarField>(field_), diffusivity, parts);
    }
}

} // namespace foamadapt

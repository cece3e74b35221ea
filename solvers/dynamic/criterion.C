#include "criterion.H"

namespace Foam
{

defineTypeNameAndDebug(refinementCriterion, 0);
defineRunTimeSelectionTable(refinementCriterion, dictionary);

autoPtr<refinementCriterion> refinementCriterion::New(const fvMesh& mesh, const dictionary& dict)
{
    const word type = dict.get<word>("type");
    const auto found = dictionaryConstructorTablePtr_->cfind(type);
    if (found == dictionaryConstructorTablePtr_->cend())
    {
        FatalIOErrorInFunction(dict)
            << "There is no criterion of type '" << type << "'. Choose from "
            << flatOutput(dictionaryConstructorTablePtr_->sortedToc()) << exit(FatalIOError);
    }
    return (*found)(mesh, dict);
}

tmp<volScalarField> refinementCriterion::scalarsOf(const word& entry) const
{
    const word name = dict_.get<word>(entry);
    if (mesh_.foundObject<volScalarField>(name))
    {
        return mesh_.lookupObject<volScalarField>(name);
    }
    if (mesh_.foundObject<volVectorField>(name))
    {
        return mag(mesh_.lookupObject<volVectorField>(name));
    }
    const word stem = name.substr(0, name.size() - 1);
    const auto axis = std::string("xyz").find(name.back());
    if (axis == std::string::npos || !mesh_.foundObject<volVectorField>(stem))
    {
        FatalIOErrorInFunction(dict_)
            << "The solver has no field '" << name << "'. Choose from "
            << flatOutput(mesh_.sortedNames<volScalarField>()) << " and "
            << flatOutput(mesh_.sortedNames<volVectorField>()) << exit(FatalIOError);
    }
    return mesh_.lookupObject<volVectorField>(stem).component(axis);
}

const volVectorField& refinementCriterion::vectorsOf(const word& entry, const word& fallback) const
{
    const word name = dict_.getOrDefault<word>(entry, fallback);
    if (!mesh_.foundObject<volVectorField>(name))
    {
        FatalIOErrorInFunction(dict_)
            << "The solver has no vector field '" << name << "'. Set '" << entry << "' to one of "
            << flatOutput(mesh_.sortedNames<volVectorField>()) << exit(FatalIOError);
    }
    return mesh_.lookupObject<volVectorField>(name);
}

} // namespace Foam

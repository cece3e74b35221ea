#include "turbulence.H"

#include "fvMatrices.H"
#include "wallFvPatch.H"

using namespace Foam;

namespace foamadapt
{

solverPerformance InterceptingMesh::solve(fvScalarMatrix& matrix, const dictionary& controls) const
{
    if (!intercept)
    {
        return fvMesh::solve(matrix, controls);
    }
    intercept(matrix);
    return {};
}

SolverPerformance<symmTensor> InterceptingMesh::solve(fvMatrix<symmTensor>& matrix,
                                                      const dictionary& controls) const
{
    if (!intercept)
    {
        return fvMesh::solve(matrix, controls);
    }
    const_cast<volSymmTensorField&>(matrix.psi()).correctBoundaryConditions();
    return {};
}

Turbulence::Turbulence(InterceptingMesh& mesh, incompressible::turbulenceModel& model,
                       const wordList& names)
    : residuals(names.size()), diagonals(names.size()), mesh_(mesh), model_(model),
      nStates_(names.size())
{
    for (const word& name : names)
    {
        fields_.push_back(&mesh.lookupObjectRef<volScalarField>(name));
    }
    if (names.empty() && mesh.foundObject<volScalarField>("nut"))
    {
        fields_.push_back(&mesh.lookupObjectRef<volScalarField>("nut"));
    }
    stored_.resize(fields_.size());
}

void Turbulence::remember()
{
    for (std::size_t i = 0; i < fields_.size(); ++i)
    {
        stored_[i].remember(*fields_[i]);
    }
}

void Turbulence::recall()
{
    for (std::size_t i = 0; i < fields_.size(); ++i)
    {
        stored_[i].recall(*fields_[i]);
    }
}

void Turbulence::forget()
{
    stored_.assign(fields_.size(), {});
}

void Turbulence::correctBoundaries()
{
    for (volScalarField* field : fields_)
    {
        // The wall functions of these two can only be evaluated inside the model's own step.
        const bool setsWallCells = field->name() == "omega" || field->name() == "epsilon";
        for (fvPatchScalarField& patch : field->boundaryFieldRef())
        {
            if (!setsWallCells || !isA<wallFvPatch>(patch.patch()) ||
                patch.type() == "zeroGradient")
            {
                patch.evaluate();
            }
        }
    }
}

void Turbulence::adopt()
{
    if (!fields_.empty())
    {
        const scalarField given(fields_.back()->primitiveField());
        model_.validate();
        fields_.back()->primitiveFieldRef() = given;
    }
}

// A Reynolds-stress model sets the stress on walls at the end of its step, and its file does not
// keep that. So it takes a step in which no cell changes.
void Turbulence::correctWallStress()
{
    if (!mesh_.foundObject<volSymmTensorField>("R"))
    {
        return;
    }
    auto& R = mesh_.lookupObjectRef<volSymmTensorField>("R");
    const symmTensorField stress(R.primitiveField());
    std::vector<std::pair<volScalarField*, scalarField>> kept;
    for (const word& name : mesh_.sortedNames<volScalarField>())
    {
        auto& field = mesh_.lookupObjectRef<volScalarField>(name);
        if (field.writeOpt() == IOobject::AUTO_WRITE)
        {
            kept.emplace_back(&field, field.primitiveField());
        }
    }
    mesh_.intercept = [](fvScalarMatrix& matrix)
    { const_cast<volScalarField&>(matrix.psi()).correctBoundaryConditions(); };
    model_.correct();
    mesh_.intercept = nullptr;
    R.primitiveFieldRef() = stress;
    for (const auto& [field, values] : kept)
    {
        field->primitiveFieldRef() = values;
    }
}

void Turbulence::step()
{
    if (nStates_ > 0)
    {
        model_.correct();
    }
    else
    {
        correctWallStress();
    }
}

void Turbulence::evaluate()
{
    if (nStates_ == 0)
    {
        correctWallStress();
        return;
    }
    std::vector<scalarField> states;
    for (const volScalarField* field : fields_)
    {
        states.emplace_back(field->primitiveField());
    }
    mesh_.intercept = [&](fvScalarMatrix& matrix)
    {
        const auto i = std::find(fields_.begin(), fields_.end(), &matrix.psi()) - fields_.begin();
        volScalarField& field = *fields_.at(i);
        diagonals[i] = matrix.D();
        residuals[i] = diagonals[i] * field.primitiveField() -
                       matrix.H()().primitiveField() * mesh_.V().field();
        scalarField coupling(field.size(), Zero);
        matrix.sumMagOffDiag(coupling);
        forAll(coupling, c)
        {
            if (coupling[c] == 0)
            {
                residuals[i][c] = states[i][c] - field[c];
                diagonals[i][c] = 0;
            }
        }
        field.correctBoundaryConditions();
    };
    model_.correct();
    mesh_.intercept = nullptr;

    residuals.back() = states.back() - fields_.back()->primitiveField();
    diagonals.back() = scalarField(mesh_.nCells(), Zero);
    for (int i = 0; i < nStates_; ++i)
    {
        fields_[i]->primitiveFieldRef() = states[i];
    }
    fields_.back()->correctBoundaryConditions();
}

} // namespace foamadapt

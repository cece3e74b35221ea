// The criteria that read one field: `range`, `value`, `jump` and `interpolation`.
#include "rules.H"

#include "wedgeFvPatch.H"

namespace Foam
{
namespace
{

template <class Type>
using cellValues = GeometricField<Type, fvPatchField, volMesh>;

// Calls `visit(cell, its value, its neighbour's)` for both sides of each face between two cells.
template <class Type, class Visit>
void eachPair(const cellValues<Type>& field, Visit&& visit)
{
    const labelUList &owner = field.mesh().owner(), &neighbour = field.mesh().neighbour();
    forAll(neighbour, f)
    {
        visit(owner[f], field[owner[f]], field[neighbour[f]]);
        visit(neighbour[f], field[neighbour[f]], field[owner[f]]);
    }
    for (const fvPatchField<Type>& patch : field.boundaryField())
    {
        if (patch.coupled())
        {
            const Field<Type> beyond(patch.patchNeighbourField());
            const labelUList& cells = patch.patch().faceCells();
            forAll(cells, i)
            {
                visit(cells[i], field[cells[i]], beyond[i]);
            }
        }
    }
}

// Calls `visit(cell, step, rise, arm)` from each cell to each neighbour and boundary face. The
// `arm` reaches the face between.
template <class Type, class Visit>
void eachStep(const cellValues<Type>& field, Visit&& visit)
{
    const fvMesh& mesh = field.mesh();
    const vectorField &centres = mesh.cellCentres(), &faces = mesh.faceCentres();
    const labelUList &owner = mesh.owner(), &neighbour = mesh.neighbour();
    forAll(neighbour, f)
    {
        const label a = owner[f], b = neighbour[f];
        visit(a, centres[b] - centres[a], field[b] - field[a], faces[f] - centres[a]);
        visit(b, centres[a] - centres[b], field[a] - field[b], faces[f] - centres[b]);
    }
    for (const fvPatchField<Type>& patch : field.boundaryField())
    {
        const fvPatch& side = patch.patch();
        if (patch.size() && !isA<wedgeFvPatch>(side))
        {
            const Field<Type> beyond(patch.coupled() ? Field<Type>(patch.patchNeighbourField())
                                                     : Field<Type>(patch));
            const vectorField steps(side.delta());
            forAll(steps, i)
            {
                const label c = side.faceCells()[i];
                const vector arm = faces[side.start() + i] - centres[c];
                visit(c, patch.fixesValue() ? arm : steps[i], beyond[i] - field[c], arm);
            }
        }
    }
}

// The length of the box round a field's values; 0 if they differ only by rounding.
template <class Type>
scalar spanOf(const cellValues<Type>& field)
{
    const Type low = gMin(field.primitiveField()), high = gMax(field.primitiveField());
    const scalar span = mag(high - low);
    return span > 1e-9 * (mag(low) + mag(high)) ? span : 0;
}

} // namespace

class rangeCriterion : public refinementCriterion
{
public:
    TypeName("range");

    rangeCriterion(const fvMesh& mesh, const dictionary& dict)
        : refinementCriterion(mesh, dict), min_(dict.getOrDefault<scalar>("min", -VGREAT)),
          max_(dict.getOrDefault<scalar>("max", VGREAT))
    {
        expectOnly(dict, criterionEntries({"field", "min", "max"}));
        if (!(min_ <= max_) || !(dict.found("min") || dict.found("max")))
        {
            FatalIOErrorInFunction(dict)
                << "A range needs 'min', 'max' or both, in this order." << exit(FatalIOError);
        }
    }

    tmp<scalarField> score(const labelList&) const override
    {
        const tmp<volScalarField> field = scalarsOf("field");
        tmp<scalarField> scores(new scalarField(mesh_.nCells()));
        scalarField& score = scores.ref();
        forAll(score, c)
        {
            score[c] = field()[c] >= min_ && field()[c] <= max_;
        }
        eachPair(field(), [&](label c, scalar a, scalar b)
                 { score[c] = min(a, b) < min_ && max(a, b) > max_ ? 1 : score[c]; });
        return scores;
    }

    scalar threshold() const override { return 0.5; }

private:
    const scalar min_, max_;
};

class valueCriterion : public refinementCriterion
{
public:
    TypeName("value");

    valueCriterion(const fvMesh& mesh, const dictionary& dict) : refinementCriterion(mesh, dict)
    {
        expectOnly(dict, criterionEntries({"field"}));
    }

    tmp<scalarField> score(const labelList&) const override
    {
        return mag(scalarsOf("field")().primitiveField());
    }
};

// Scores a scalar or a vector by the square root of `Measure::squares`, over the field's span.
template <class Measure>
class differenceCriterion : public refinementCriterion
{
public:
    differenceCriterion(const fvMesh& mesh, const dictionary& dict)
        : refinementCriterion(mesh, dict)
    {
        expectOnly(dict, criterionEntries({"field"}));
    }

    tmp<scalarField> score(const labelList&) const override
    {
        return mesh_.foundObject<volVectorField>(dict_.get<word>("field"))
                   ? scaled(vectorsOf("field", word::null))
                   : scaled(scalarsOf("field")());
    }

private:
    template <class Type>
    static tmp<scalarField> scaled(const cellValues<Type>& field)
    {
        const scalar span = spanOf(field);
        scalarField squares(field.size(), 0);
        Measure::squares(field, squares);
        return sqrt(squares) * (span > 0 ? 1 / span : 0);
    }
};

class jumpCriterion : public differenceCriterion<jumpCriterion>
{
public:
    TypeName("jump");
    using differenceCriterion::differenceCriterion;

    scalar order() const override { return 1; }

    template <class Type>
    static void squares(const cellValues<Type>& field, scalarField& most)
    {
        eachPair(field, [&](label c, const Type& a, const Type& b)
                 { most[c] = max(most[c], magSqr(a - b)); });
    }
};

// What a cell's least-squares plane misses at its neighbours. Each miss is scaled to the cell's own
// width, or a level jump would look like an error and draw refinement after it.
class interpolationCriterion : public differenceCriterion<interpolationCriterion>
{
public:
    TypeName("interpolation");
    using differenceCriterion::differenceCriterion;

    scalar order() const override { return 2; }

    template <class Type>
    static void squares(const cellValues<Type>& field, scalarField& most)
    {
        // Nothing spans a thin direction.
        symmTensorField moments(field.size(), 1e-6 * symmTensor::I);
        Field<typename outerProduct<vector, Type>::type> slopes(field.size(), Zero);
        eachStep(field,
                 [&](label c, const vector& step, const Type& rise, const vector&)
                 {
                     const vector reach = step / magSqr(step);
                     moments[c] += symm(reach * step);
                     slopes[c] += reach * rise;
                 });
        forAll(slopes, c)
        {
            slopes[c] = inv(moments[c]) & slopes[c];
        }
        eachStep(field,
                 [&](label c, const vector& step, const Type& rise, const vector& arm)
                 {
                     const scalar widths = 2 * (arm & step) / magSqr(step);
                     most[c] = max(most[c], magSqr(sqr(widths) * (rise - (step & slopes[c]))));
                 });
    }
};

defineTypeNameAndDebug(rangeCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, rangeCriterion, dictionary);
defineTypeNameAndDebug(valueCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, valueCriterion, dictionary);
defineTypeNameAndDebug(jumpCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, jumpCriterion, dictionary);
defineTypeNameAndDebug(interpolationCriterion, 0);
addToRunTimeSelectionTable(refinementCriterion, interpolationCriterion, dictionary);

} // namespace Foam

// What takes the solver's fields from one mesh to the next.
#pragma once

#include "glue.H"

#include "fvPatchFieldMapper.H"
#include "surfaceFields.H"
#include "volFields.H"

#include <memory>

namespace Foam
{

template <class Type>
using cellField = GeometricField<Type, fvPatchField, volMesh>;
template <class Type>
using faceField = GeometricField<Type, fvsPatchField, surfaceMesh>;

// Made while the old mesh stands, and called once the new one does.
class fieldTransfer
{
public:
    virtual ~fieldTransfer() = default;

    // While OpenFOAM updates itself, when only the primitive mesh may be used.
    virtual void mapCells() = 0;

    // After it, and after the patches that only mirror cells have been evaluated.
    virtual void mapFaces() = 0;
};

// The old and the new cells, or faces, of one rank that cover the same space.
struct groups
{
    groups(const core::Kinship& kin, const std::vector<int>& before, const std::vector<int>& after);

    labelList source;     // of each new one: an old one of its group, or -1
    labelList heir;       // of each old one: a new one of its group, or -1
    core::Lists from, to; // the members of each group that is not one and one
};

// For splits and merges. Integrals are kept unless the mesh `snaps`, which changes the domain.
std::unique_ptr<fieldTransfer> newMapper(fvMesh& mesh, const groups& cells, const groups& faces,
                                         const core::Part& before, const core::Part& after,
                                         bool snaps);

// For the same whole mesh, distributed anew.
std::unique_ptr<fieldTransfer> newMover(fvMesh& mesh, const core::Polyhedra& whole,
                                        const core::Part& before, const core::Part& after);

// Calls `visit` with a zero of each type that a field can hold.
template <class Visit>
void eachType(Visit&& visit)
{
    visit(scalar(0));
    visit(vector(Zero));
    visit(sphericalTensor(Zero));
    visit(symmTensor(Zero));
    visit(tensor(Zero));
}

// The mesh's fields of a class, old times included, in the same order on all ranks.
template <class Class>
std::vector<Class*> fieldsOf(const fvMesh& mesh)
{
    std::vector<Class*> fields;
    for (const word& name : mesh.thisDb().sortedNames<Class>())
    {
        Class& field = mesh.thisDb().lookupObjectRef<Class>(name);
        if (&field.mesh() == &mesh)
        {
            fields.push_back(&field);
        }
    }
    return fields;
}

// A value for each face, with zero on empty patches. `starts` are those of the field's patches.
template <class Type>
Field<Type> flatten(const faceField<Type>& field, const labelList& starts, label nFaces)
{
    Field<Type> flat(nFaces, Zero);
    std::copy(field.begin(), field.end(), flat.begin());
    forAll(starts, i)
    {
        const Field<Type>& patch = field.boundaryField()[i];
        std::copy(patch.begin(), patch.end(), flat.begin() + starts[i]);
    }
    return flat;
}

template <class Type>
void unflatten(const Field<Type>& flat, faceField<Type>& field)
{
    const fvMesh& mesh = field.mesh();
    field.primitiveFieldRef() = SubList<Type>(flat, mesh.nInternalFaces());
    forAll(mesh.boundary(), i)
    {
        Field<Type>& patch = field.boundaryFieldRef()[i];
        patch = mesh.boundary()[i].patchSlice(flat);
    }
}

// Gives each face of a patch the value of one old face, or with `fractions` the mean of several.
// With a `spread`, the old faces are first fetched from all ranks.
struct patchMapper : fvPatchFieldMapper
{
    labelList source;
    labelListList sources;
    scalarListList fractions;
    const mapDistributeBase* spread = nullptr;

    label size() const override { return source.size(); }
    bool direct() const override { return fractions.empty(); }
    bool distributed() const override { return spread; }
    bool hasUnmapped() const override { return source.found(-1); }
    const mapDistributeBase& distributeMap() const override { return *spread; }
    const labelListList& addressing() const override { return sources; }
    const scalarListList& weights() const override { return fractions; }
    const labelUList& directAddressing() const override { return source; }
};

} // namespace Foam

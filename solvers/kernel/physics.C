#include "physics.H"

#include "cyclicAMIFvPatch.H"
#include "cyclicFvPatch.H"

using namespace Foam;

namespace foamadapt
{
namespace
{

// The cells that each face of a patch sees on its far side.
labelListList cellsBeyond(const fvPatch& patch)
{
    labelListList beyond(patch.size());
    if (const auto* cyclic = dynamic_cast<const cyclicFvPatch*>(&patch))
    {
        forAll(beyond, i)
        {
            beyond[i] = labelList(1, cyclic->neighbPatch().faceCells()[i]);
        }
    }
    else if (const auto* ami = dynamic_cast<const cyclicAMIFvPatch*>(&patch); ami && ami->coupled())
    {
        const labelListList& faces =
            ami->owner() ? ami->AMI().srcAddress() : ami->neighbPatch().AMI().tgtAddress();
        forAll(beyond, i)
        {
            beyond[i] = labelUIndList(ami->neighbPatch().faceCells(), faces[i])();
        }
    }
    return beyond;
}

} // namespace

Physics::Physics(const fvMesh& mesh) : mesh_(mesh)
{
    layout_.nCells = mesh.nCells();
    const auto addFace = [&](label owner, const labelUList& others)
    {
        layout_.faceCells.push_back(owner);
        layout_.faceCells.insert(layout_.faceCells.end(), others.begin(), others.end());
        layout_.faceStarts.push_back(static_cast<int>(layout_.faceCells.size()));
    };
    forAll(mesh.neighbour(), f)
    {
        addFace(mesh.owner()[f], SubList<label>(mesh.neighbour(), 1, f));
    }
    for (const fvPatch& patch : mesh.boundary())
    {
        const labelListList beyond(cellsBeyond(patch));
        forAll(beyond, i)
        {
            addFace(patch.faceCells()[i], beyond[i]);
        }
    }
}

void Physics::setGoals(const dictionary& goals)
{
    goals_.clear();
    for (const entry& goal : goals)
    {
        goals_.emplace_back(goal.dict());
    }
}

void Physics::beginResidual(Values& result, const Diffusivity& diffusivity) const
{
    result.assign(layout_.nStates() + goals_.size() * layout_.nCells, 0.0);
    double* shares = result.data() + layout_.nStates();
    for (const Goal& goal : goals_)
    {
        goal.evaluate(mesh_, diffusivity, shares);
        shares += layout_.nCells;
    }
}

IOobject stored(const word& name, const fvMesh& mesh, IOobject::readOption read)
{
    return IOobject(name, mesh.time().timeName(), mesh, read, IOobject::AUTO_WRITE);
}

} // namespace foamadapt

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

void Physics::setGoals(Channel& channel)
{
    terms_.clear();
    for (std::string text; !(text = channel.receiveText()).empty();)
    {
        terms_.emplace_back(dictionary(IStringStream(text)()), channel);
    }
}

void Physics::sendCompactJacobian(Channel&, const Values&, Share)
{
    NotImplemented;
}

void Physics::beginResidual(Values& result, const Diffusivity& diffusivity) const
{
    const std::size_t nGoals = terms_.empty() ? 0 : terms_.back().goal() + 1;
    result.assign(layout_.nStates() + nGoals * layout_.nCells, 0.0);
    double* parts = result.data() + layout_.nStates();
    for (const Term& term : terms_)
    {
        term.evaluate(mesh_, diffusivity, parts + term.goal() * layout_.nCells);
    }
}

IOobject stored(const word& name, const fvMesh& mesh, IOobject::readOption read)
{
    return IOobject(name, mesh.time().timeName(), mesh, read, IOobject::AUTO_WRITE);
}

} // namespace foamadapt

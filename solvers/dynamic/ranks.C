// Which rank holds which trees.
#include "adaptiveFvMesh.H"
#include "constraints.H"

#include "processorCyclicPolyPatch.H"

#include <set>

namespace Foam
{
namespace
{

// The rank behind each patch between ranks; -1 for a piece of a cyclic, as those are left empty.
std::vector<int> ranksBeyond(const polyBoundaryMesh& patches)
{
    std::vector<int> beyond;
    for (label i = patches.nNonProcessor(); i < patches.size(); ++i)
    {
        const bool plain = isType<processorPolyPatch>(patches[i]);
        beyond.push_back(plain ? refCast<const processorPolyPatch>(patches[i]).neighbProcNo() : -1);
    }
    return beyond;
}

} // namespace

// The cells on the two sides of a cyclic share a rank, as the leaves of a tree do.
void adaptiveFvMesh::findRanks()
{
    rankConstraints together(*this, *whole_, part_);
    for (const auto& pair : core::cyclicPairs(whole_->root(), whole_->roles()))
    {
        together.pairs.push_back(pair);
    }
    ties_ = core::tieUp(nRootCells(), together.pairs);
    if ((fixedRanks_ = together.fixed))
    {
        Info << "Ranks are not balanced, since decomposeParDict has singleProcessorFaceSets"
             << endl;
    }
    labelField holder(nRootCells(), 0);
    for (label c = 0; c < nCells(); ++c)
    {
        holder[ties_[rootCell(c)]] = Pstream::myProcNo();
    }
    reduceMax(holder);
    ranks_ = toCore(labelField(holder, toFoam(ties_)));
    for (label c = 0; c < nCells(); ++c)
    {
        misplaced_ = misplaced_ || ranks_[rootCell(c)] != Pstream::myProcNo();
    }
    reduce(misplaced_, orOp<bool>());
}

core::Part adaptiveFvMesh::cutOut() const
{
    return core::cutOut(whole_->leaves(), ranks_, Pstream::myProcNo(), ranksBeyond(boundaryMesh()),
                        referenceCell());
}

// A restart cannot tell the transform of an empty piece of a cyclic on a rank that has none of that
// cyclic's faces. Ranks then disagree on what to exchange, so such pieces are not written.
std::vector<label> adaptiveFvMesh::patchesToWrite() const
{
    std::vector<label> kept;
    for (const polyPatch& patch : boundaryMesh())
    {
        isA<processorCyclicPolyPatch>(patch) && patch.empty() ? void()
                                                              : kept.push_back(patch.index());
    }
    return kept;
}

// Adds the patches that are missing, with no faces. OpenFOAM's own way would delete the wall
// distance, to which turbulence models keep a reference.
void adaptiveFvMesh::addPatchesFor(const std::vector<int>& ranks)
{
    const core::Polyhedra& root = whole_->root();
    const int own = Pstream::myProcNo();
    std::set<int> missing;
    for (std::size_t f = 0; f < root.neighbour.size(); ++f)
    {
        const int a = ranks[root.owner[f]], b = ranks[root.neighbour[f]];
        if ((a == own) != (b == own))
        {
            missing.insert(a + b - own);
        }
    }
    for (int rank : ranksBeyond(boundaryMesh()))
    {
        missing.erase(rank);
    }
    auto& polyPatches = const_cast<polyBoundaryMesh&>(boundaryMesh());
    auto& patches = const_cast<fvBoundaryMesh&>(boundary());
    for (int rank : missing)
    {
        const label n = patches.size();
        polyPatches.resize(n + 1);
        polyPatches.set(n, new processorPolyPatch(0, nFaces(), n, polyPatches, own, rank));
        patches.resize(n + 1);
        patches.set(n, fvPatch::New(polyPatches[n], patches));
        const auto extend = [&](const auto& fields)
        {
            for (auto* field : fields)
            {
                using Patch = typename std::remove_pointer_t<decltype(field)>::Patch;
                field->boundaryFieldRef().resize(n + 1);
                field->boundaryFieldRef().set(n, Patch::New("processor", patches[n], *field));
            }
        };
        eachType(
            [&](auto zero)
            {
                extend(fieldsOf<cellField<decltype(zero)>>(*this));
                extend(fieldsOf<faceField<decltype(zero)>>(*this));
            });
    }
}

bool adaptiveFvMesh::rebalance()
{
    const core::Leaves& leaves = whole_->leaves();
    const int nRanks = Pstream::nProcs();
    const double now = core::imbalance(leaves, ranks_, nRanks);
    bool moves = std::exchange(misplaced_, false);
    if (now >= rules_.maxImbalance && now > 0 && !fixedRanks_)
    {
        std::vector<int> ranks = core::bisectRanks(leaves, rootCentres_, ties_, nRanks);
        giveReferenceToMaster(ranks);
        if (core::imbalance(leaves, ranks, nRanks) < now)
        {
            ranks_ = std::move(ranks);
            moves = true;
        }
    }
    if (!moves)
    {
        return false;
    }
    if (std::isinf(core::imbalance(leaves, ranks_, nRanks)))
    {
        throw std::runtime_error("there are more ranks than starting cells. Use fewer ranks");
    }
    storeOldTimes();
    addPatchesFor(ranks_);
    core::Part next = cutOut();
    install(next, *newMover(*this, leaves.mesh, part_, next), nullptr, nullptr);
    if (nRanks > 1)
    {
        Info << "Moved cells between ranks, which differed by " << now << endl;
    }
    return true;
}

} // namespace Foam

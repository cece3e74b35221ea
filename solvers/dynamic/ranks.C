// Which rank holds which trees, and the cell number that the solver has stored.
#include "adaptiveFvMesh.H"

#include "processorPolyPatch.H"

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

// As the solver's setRefCell has found it.
void adaptiveFvMesh::findReference()
{
    const auto* p =
        findObject<volScalarField>(foundObject<volScalarField>("p_rgh") ? "p_rgh" : "p");
    if (!p || !p->needReference())
    {
        return;
    }
    const dictionary controls = solutionDict().subOrEmptyDict("PIMPLE");
    label cell = -1;
    if (controls.found("pRefCell"))
    {
        cell = Pstream::master() ? controls.get<label>("pRefCell") : -1;
    }
    else if (controls.found("pRefPoint"))
    {
        const point at = controls.get<point>("pRefPoint");
        cell = findCell(at, FACE_PLANES);
        if (returnReduce(label(cell >= 0), sumOp<label>()) != 1)
        {
            cell = findCell(at);
        }
    }
    const bool here = cell >= 0 && cell < nCells();
    const auto share = [&](label value) { return returnReduce(here ? value : -1, maxOp<label>()); };
    reference_.rank = share(Pstream::myProcNo());
    reference_.number = share(cell);
    reference_.cell = share(here ? part_.cells[cell] : -1);
    if (reference_.cell >= 0)
    {
        reference_.root = whole_->leaves().rootCell[reference_.cell];
        for (std::size_t c = 0; c < ties_.size(); ++c)
        {
            ranks_[c] = ties_[c] == ties_[reference_.root] ? reference_.rank : ranks_[c];
        }
    }
}

// The cells on the two sides of a cyclic share a rank, as the leaves of a tree do.
void adaptiveFvMesh::findRanks()
{
    ties_ = core::tieUp(nRootCells(), core::cyclicPairs(whole_->root(), whole_->roles()));
    labelField holder(nRootCells(), 0);
    for (label c = 0; c < nCells(); ++c)
    {
        holder[ties_[rootCell(c)]] = Pstream::myProcNo();
    }
    shareHighest(holder);
    ranks_ = toCore(labelField(holder, toFoam(ties_)));
    for (label c = 0; c < nCells(); ++c)
    {
        scattered_ = scattered_ || ranks_[rootCell(c)] != Pstream::myProcNo();
    }
    reduce(scattered_, orOp<bool>());
}

core::Part adaptiveFvMesh::cutOut() const
{
    const bool pinned = reference_.rank == Pstream::myProcNo();
    return core::cutOut(whole_->leaves(), ranks_, Pstream::myProcNo(), ranksBeyond(boundaryMesh()),
                        pinned ? core::Pin{reference_.cell, int(reference_.number)} : core::Pin{});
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
    bool moves = std::exchange(scattered_, false);
    if (now >= rules_.maxImbalance && now > 0)
    {
        std::vector<int> ranks = core::bisectRanks(leaves, rootCentres_, ties_, nRanks);
        if (reference_.root >= 0)
        {
            const int a = ranks[reference_.root], b = reference_.rank;
            for (int& rank : ranks)
            {
                rank = rank == a ? b : rank == b ? a : rank;
            }
        }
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
    Info << "Moved cells between ranks, which differed by " << now << endl;
    return true;
}

} // namespace Foam

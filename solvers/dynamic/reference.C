// The cell in which the solver fixes the pressure. The solver stores its number once, and only 0 on
// the master is a number that every mesh has. So it is told that one, and the cell is kept there.
#include "adaptiveFvMesh.H"

namespace Foam
{
namespace
{

// Of the `wanted` cells, the one that a point lies deepest in; the first, if it is on a face.
template <class Wanted>
int cellAt(const core::Polyhedra& mesh, const point& at, Wanted&& wanted)
{
    std::vector<double> outside(mesh.nCells, -HUGE_VAL);
    for (const auto* cells : {&mesh.owner, &mesh.neighbour})
    {
        for (std::size_t f = 0; f < cells->size(); ++f)
        {
            if (const int c = (*cells)[f]; wanted(c))
            {
                core::Point centre, area;
                core::measureFace(mesh.points, mesh.faces[f], centre, area);
                const scalar height =
                    ((at - toFoam(centre)) & toFoam(area)) / (core::norm(area) + VSMALL);
                outside[c] = std::max(outside[c], cells == &mesh.owner ? height : -height);
            }
        }
    }
    const double rounding = 1e-13 * mag(at);
    int best = -1;
    for (int c = 0; c < mesh.nCells; ++c)
    {
        best = wanted(c) && (best < 0 || outside[c] < outside[best] - rounding) ? c : best;
    }
    return best;
}

} // namespace

// Runs before the solver reads its controls. An entry that names no cell is left for it to refuse.
void adaptiveFvMesh::readReference()
{
    dictionary* controls = const_cast<dictionary&>(solutionDict()).findDict("PIMPLE");
    for (const word field : {"p_rgh", "p"})
    {
        const word byCell(field + "RefCell"), byPoint(field + "RefPoint");
        if (controls && controls->found(byCell))
        {
            const label cell = controls->get<label>(byCell);
            if (cell < 0 || cell >= nRootCells())
            {
                controls->set(byCell, label(-1));
                continue;
            }
            reference_.root = cell;
            reference_.at = toFoam(rootCentres_[cell]);
        }
        else if (controls && controls->found(byPoint))
        {
            const point at = controls->get<point>(byPoint);
            if (returnReduce(findCell(at, FACE_PLANES), maxOp<label>()) < 0 &&
                returnReduce(findCell(at), maxOp<label>()) < 0)
            {
                continue;
            }
            reference_.root = cellAt(whole_->root(), at, [](int) { return true; });
            reference_.at = at;
        }
        else
        {
            continue;
        }
        controls->set(byCell, label(0));
    }
}

void adaptiveFvMesh::pinReference()
{
    const auto* p =
        findObject<volScalarField>(foundObject<volScalarField>("p_rgh") ? "p_rgh" : "p");
    reference_.pinned = reference_.root >= 0 && p && p->needReference();
    if (reference_.pinned)
    {
        giveReferenceToMaster(ranks_);
        const bool first = nCells() && part_.cells[0] == referenceCell();
        misplaced_ = misplaced_ || returnReduce(Pstream::master() && !first, orOp<bool>());
    }
}

void adaptiveFvMesh::giveReferenceToMaster(std::vector<int>& ranks) const
{
    const int holder = reference_.pinned ? ranks[reference_.root] : 0;
    for (int& rank : ranks)
    {
        rank = rank == holder ? 0 : rank == 0 ? holder : rank;
    }
}

int adaptiveFvMesh::referenceCell() const
{
    const core::Leaves& leaves = whole_->leaves();
    const auto inTree = [&](int c) { return leaves.rootCell[c] == reference_.root; };
    return reference_.pinned && Pstream::master() ? cellAt(leaves.mesh, reference_.at, inTree) : -1;
}

} // namespace Foam

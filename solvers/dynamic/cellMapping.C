#include "cellMapping.H"

#include "wedgeFvPatch.H"

#include <numeric>

namespace Foam
{

groups::groups(const core::Kinship& kin, const std::vector<int>& before,
               const std::vector<int>& after)
    : source(after.size()), heir(before.size(), -1)
{
    const std::vector<int> local = core::placesOf(before, kin.before.size());
    const auto here = [&](int head) { return head < 0 ? -1 : local[head]; };
    std::vector<int> size(before.size()), group(before.size(), -1);
    forAll(source, i)
    {
        source[i] = here(kin.after[after[i]]);
        if (source[i] >= 0)
        {
            ++size[source[i]];
            heir[source[i]] = i;
        }
    }
    labelList head(before.size());
    forAll(head, i)
    {
        head[i] = here(kin.before[before[i]]);
        if (head[i] >= 0)
        {
            ++size[head[i]];
            heir[i] = heir[head[i]];
        }
    }
    int count = 0;
    forAll(head, i)
    {
        group[i] = size[i] > 2 ? count++ : -1;
    }
    const auto collect = [&](const labelList& heads, core::Lists& lists)
    {
        const auto eachMember = [&](auto&& visit)
        {
            forAll(heads, i)
            {
                if (heads[i] >= 0 && group[heads[i]] >= 0)
                {
                    visit(group[heads[i]], i);
                }
            }
        };
        lists.offsets.resize(count + 1);
        eachMember([&](int g, int) { ++lists.offsets[g + 1]; });
        std::partial_sum(lists.offsets.begin(), lists.offsets.end(), lists.offsets.begin());
        lists.values.resize(lists.offsets.back());
        std::vector<int> next = lists.offsets;
        eachMember([&](int g, int i) { lists.values[next[g]++] = i; });
    };
    collect(head, from);
    collect(source, to);
}

cellMapping::cellMapping(const fvMesh& mesh, const groups& cells)
    : mesh_(mesh), cells_(cells), volumes_(mesh.cellVolumes()),
      firstSpoke_(cells.from.size() + 1, 0)
{
    labelList group(mesh.nCells(), -1);
    for (int g = 0; g < cells.from.size(); ++g)
    {
        group[cells.from[g][0]] = cells.from[g].size() == 1 ? g : -1;
    }
    const vectorField& centres = mesh.cellCentres();
    const auto add = [&](label cell, label patch, label other, const vector& step)
    {
        if (group[cell] >= 0)
        {
            spokes_.push_back({cell, patch, other, step});
            ++firstSpoke_[group[cell] + 1];
        }
    };
    forAll(mesh.faceNeighbour(), f)
    {
        const label a = mesh.faceOwner()[f], b = mesh.faceNeighbour()[f];
        if (group[a] >= 0 || group[b] >= 0)
        {
            add(a, -1, b, centres[b] - centres[a]);
            add(b, -1, a, centres[a] - centres[b]);
        }
    }
    for (const fvPatch& patch : mesh.boundary())
    {
        if (!isA<wedgeFvPatch>(patch))
        {
            const vectorField steps(patch.coupled() ? patch.delta() : patch.Cf() - patch.Cn());
            forAll(steps, i)
            {
                add(patch.faceCells()[i], patch.index(), i, steps[i]);
            }
        }
    }
    std::partial_sum(firstSpoke_.begin(), firstSpoke_.end(), firstSpoke_.begin());
    std::stable_sort(spokes_.begin(), spokes_.end(),
                     [&](const spoke& a, const spoke& b) { return group[a.cell] < group[b.cell]; });

    for (int g = 0; g < cells.from.size(); ++g)
    {
        symmTensor moments = 1e-6 * symmTensor::I; // nothing spans a thin direction
        for (label i = firstSpoke_[g]; i < firstSpoke_[g + 1]; ++i)
        {
            moments += sqr(spokes_[i].reach) / magSqr(spokes_[i].reach);
        }
        const symmTensor inverse = inv(moments);
        for (label i = firstSpoke_[g]; i < firstSpoke_[g + 1]; ++i)
        {
            spokes_[i].reach = (inverse & spokes_[i].reach) / magSqr(spokes_[i].reach);
        }
    }
}

void cellMapping::measure()
{
    const scalarField& volumes = mesh_.cellVolumes();
    scalarField gain(volumes.size(), 0);
    forAll(volumes_, c)
    {
        gain[cells_.heir[c]] -= volumes_[c];
    }
    forAll(volumes, c)
    {
        gain[cells_.heir[cells_.source[c]]] += volumes[c];
    }
    forAll(volumes, c)
    {
        anyTraded_ = anyTraded_ || mag(gain[cells_.heir[cells_.source[c]]]) > 1e-11 * volumes[c];
    }
    reduce(anyTraded_, orOp<bool>());
}

void cellMapping::makeGood(const scalarField& old, const scalarField& before,
                           const scalarField& after, scalarField& fresh) const
{
    const auto integral = [](const scalarField& values, const scalarField& masses)
    { return std::inner_product(values.begin(), values.end(), masses.begin(), 0.0L); };
    const scalar missing =
        returnReduce(scalar(integral(old, before) - integral(fresh, after)), sumOp<scalar>());
    const scalar low = gMin(old), high = gMax(old);
    for (const bool inside : {true, false})
    {
        const auto room = [&](int c)
        {
            const scalar up = max(high - fresh[c], 0.0), down = max(fresh[c] - low, 0.0);
            return inside ? up * down / (high - low + VSMALL) : missing > 0 ? up : down;
        };
        scalar total = 0;
        forAll(fresh, c)
        {
            total += after[c] * room(c);
        }
        reduce(total, sumOp<scalar>());
        // A correction that is not small would distort the field. One that is uniform stays so.
        if (0.1 * total > mag(missing))
        {
            forAll(fresh, c)
            {
                fresh[c] += missing / total * room(c);
            }
            return;
        }
    }
}

} // namespace Foam

#include "faceMapping.H"

namespace Foam
{

faceMapping::faceMapping(const fvMesh& mesh, const groups& cells, const groups& faces,
                         const core::Part& before, const core::Part& after)
    : mesh_(mesh), cells_(cells), faces_(faces), before_(before), after_(after),
      areas_(mesh.faceAreas()), starts_(mesh.boundaryMesh().patchStarts())
{
}

void faceMapping::measure()
{
    const label nInternal = mesh_.nInternalFaces();
    group_ = labelList(mesh_.nFaces() - nInternal, -1);
    for (int g = 0; g < faces_.to.size(); ++g)
    {
        for (int f : faces_.to[g])
        {
            if (f >= nInternal && faces_.from[g].size() > 1)
            {
                group_[f - nInternal] = g;
            }
        }
    }

    labelList familyOf(mesh_.nCells(), -1), child(mesh_.nCells());
    for (int g = 0; g < cells_.to.size(); ++g)
    {
        const core::Row to = cells_.to[g];
        if (to.size() > 1)
        {
            scalarField volumes(to.size());
            forAll(volumes, i)
            {
                familyOf[to[i]] = families_.size();
                child[to[i]] = i;
                volumes[i] = mesh_.cellVolumes()[to[i]];
            }
            families_.emplace_back().fractions = scalarField(volumes / sum(volumes));
        }
    }
    const auto add = [&](label cell, label f, scalar sign)
    {
        if (familyOf[cell] >= 0)
        {
            families_[familyOf[cell]].sides.push_back({child[cell], f, sign});
            if (faces_.source[f] >= 0)
            {
                families_[familyOf[cell]].outer.push_back(f);
            }
        }
    };
    const vectorField& centres = mesh_.cellCentres();
    for (label f = 0; f < nInternal; ++f)
    {
        const label a = mesh_.faceOwner()[f], b = mesh_.faceNeighbour()[f];
        add(a, f, 1);
        add(b, f, -1);
        if (familyOf[a] >= 0 && familyOf[a] == familyOf[b])
        {
            families_[familyOf[a]].inner.push_back(
                {child[a], child[b], f, mag(newAreas()[f]) / mag(centres[b] - centres[a])});
        }
    }
    bounding_.assign(mesh_.nFaces(), false);
    for (const fvPatch& patch : mesh_.boundary())
    {
        for (label f = patch.start(); f < patch.start() + patch.size(); ++f)
        {
            add(mesh_.faceOwner()[f], f, 1);
            bounding_[f] = !patch.coupled();
        }
    }
    for (family& kin : families_)
    {
        // A constant in every entry fixes the level, which the fluxes do not see.
        scalarSquareMatrix& matrix = kin.laplacian;
        matrix = scalarSquareMatrix(kin.fractions.size(), kin.inner.front().conductance);
        for (const link& l : kin.inner)
        {
            matrix(l.owner, l.owner) += l.conductance;
            matrix(l.neighbour, l.neighbour) += l.conductance;
            matrix(l.owner, l.neighbour) -= l.conductance;
            matrix(l.neighbour, l.owner) -= l.conductance;
        }
        kin.pivots.resize(kin.fractions.size());
        LUDecompose(matrix, kin.pivots);
    }
}

patchMapper faceMapping::mapperOf(const fvPatch& patch) const
{
    const label start = starts_[patch.index()];
    const SubList<label> group(group_, patch.size(), patch.start() - mesh_.nInternalFaces());
    patchMapper mapper;
    mapper.source = patch.patchSlice(faces_.source);
    for (label& source : mapper.source)
    {
        source -= start;
    }
    if (std::all_of(group.begin(), group.end(), [](label g) { return g < 0; }))
    {
        return mapper;
    }
    mapper.sources.resize(patch.size());
    mapper.fractions.resize(patch.size());
    forAll(group, i)
    {
        const int own = mapper.source[i] + start;
        const core::Row from = group[i] < 0 ? core::Row{&own, &own + 1} : faces_.from[group[i]];
        scalarField areas(from.size());
        mapper.sources[i].resize(from.size());
        forAll(areas, k)
        {
            mapper.sources[i][k] = from[k] - start;
            areas[k] = mag(areas_[from[k]]) + VSMALL;
        }
        mapper.fractions[i] = scalarField(areas / sum(areas));
    }
    return mapper;
}

vectorField faceMapping::mapVelocity(const vectorField& old, const vectorField& guess) const
{
    const vectorField& areas = newAreas();
    const scalarField flux =
        mapFlux(scalarField(old & areas_), [&](int f) { return guess[f] & areas[f]; });
    vectorField fresh(areas.size(), Zero);
    fresh.map(old, faces_.source);
    const auto set = [&](int f) { fresh[f] = guess[f]; };
    std::for_each(faces_.to.values.begin(), faces_.to.values.end(), set);
    for (const family& kin : families_)
    {
        for (const link& inner : kin.inner)
        {
            set(inner.face);
        }
    }
    // All faces, since one that gains a point on a curved wall turns a little.
    forAll(fresh, f)
    {
        fresh[f] += (flux[f] - (fresh[f] & areas[f])) / (magSqr(areas[f]) + VSMALL) * areas[f];
    }
    return fresh;
}

} // namespace Foam

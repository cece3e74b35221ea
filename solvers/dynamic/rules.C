#include "rules.H"
#include "snapping.H"

#include "syncTools.H"

namespace Foam
{
namespace
{

constexpr label deepest = 20, mostLayers = 20;

// Fractions of the highest score: the threshold where there is neither one nor a budget, and the
// least that a budget is spent on.
constexpr scalar unaided = 0.05, negligible = 1e-4;

template <class Type>
Type within(const dictionary& dict, const word& name, Type fallback, Type low, Type high)
{
    const Type value = dict.getOrDefault<Type>(name, fallback);
    if (dict.found(name) && !(value >= low && value <= high))
    {
        FatalIOErrorInFunction(dict) << "'" << name << "' is " << value << ". It must be ";
        if (high < pTraits<Type>::max)
        {
            FatalIOError << "from " << low << " to " << high << '.' << exit(FatalIOError);
        }
        FatalIOError << "at least " << low << '.' << exit(FatalIOError);
    }
    return value;
}

// Takes means with the neighbours, of the scores that all would have on the starting mesh.
void smooth(const fvMesh& mesh, const labelList& level, scalar order, label passes,
            scalarField& score)
{
    scalarField scale(score.size());
    std::transform(level.begin(), level.end(), scale.begin(),
                   [&](label l) { return std::exp2(order * l); });
    score *= scale;
    const labelList &owner = mesh.faceOwner(), &neighbour = mesh.faceNeighbour();
    for (label pass = 0; pass < passes; ++pass)
    {
        scalarField sum(score), count(score.size(), 1);
        const auto add = [&](label cell, scalar value) { sum[cell] += value, ++count[cell]; };
        forAll(neighbour, f)
        {
            add(owner[f], score[neighbour[f]]);
            add(neighbour[f], score[owner[f]]);
        }
        scalarList beyond;
        syncTools::swapBoundaryCellList(mesh, score, beyond);
        for (const polyPatch& patch : mesh.boundaryMesh())
        {
            for (label i = 0; patch.coupled() && i < patch.size(); ++i)
            {
                add(patch.faceCells()[i], beyond[patch.offset() + i]);
            }
        }
        score = sum / count;
    }
    score /= scale;
}

} // namespace

void expectOnly(const dictionary& dict, const wordList& known)
{
    for (const word& name : dict.toc())
    {
        if (!known.found(name))
        {
            FatalIOErrorInFunction(dict) << "Unknown entry '" << name << "'. Choose from "
                                         << flatOutput(known) << exit(FatalIOError);
        }
    }
}

refinementRules::refinementRules(const fvMesh& mesh, const dictionary& dict)
    : maxLevel(within<label>(dict, "maxLevel", 2, 0, deepest)),
      maxCells(within<label>(dict, "maxCells", labelMax, 1, labelMax)),
      interval(within<label>(dict, "interval", 1, 1, labelMax)),
      bufferLayers(within<label>(dict, "bufferLayers", 1, 0, mostLayers)),
      startTime(dict.getOrDefault<scalar>("startTime", -VGREAT)),
      endTime(within<scalar>(dict, "endTime", VGREAT, startTime, VGREAT)),
      hysteresis(within<scalar>(dict, "hysteresis", 0.3, 0, 0.9)),
      maxImbalance(within<scalar>(dict, "maxImbalance", 0.1, 0, VGREAT)), mesh_(mesh),
      focus_(dict.getOrDefault<boundBox>("focus", boundBox::invertedBox)),
      keepFine_(patchesNamed(mesh, dict, "keepFine"))
{
    expectOnly(dict, {"dynamicFvMesh", "dynamicFvMeshLibs", "criteria", "combine", "maxLevel",
                      "maxCells", "interval", "startTime", "endTime", "bufferLayers", "hysteresis",
                      "region", "keepHeight", "snap", "maxImbalance", "focus", "keepFine"});
    if (dict.found("focus") && (focus_.empty() || focus_.mag() == 0))
    {
        FatalIOErrorInFunction(dict)
            << "'focus' must be the lowest and the highest corner of a box "
            << "that has some size." << exit(FatalIOError);
    }
    const word combine = dict.getOrDefault<word>("combine", "any");
    all_ = combine == "all";
    if (!all_ && combine != "any")
    {
        FatalIOErrorInFunction(dict)
            << "'combine' is " << combine << ". It must be any or all." << exit(FatalIOError);
    }
    for (const entry& item : dict.subDict("criteria"))
    {
        const dictionary& own = dict.subDict("criteria").subDict(item.keyword());
        std::unique_ptr<refinementCriterion> made(refinementCriterion::New(mesh, own).ptr());
        const scalar threshold = within<scalar>(own, "threshold", made->threshold(), 0, VGREAT);
        rules_.push_back({item.keyword(), std::move(made), threshold,
                          within<scalar>(own, "weight", 1, 1e-6, 1e6),
                          within<label>(own, "maxLevel", maxLevel, 0, maxLevel),
                          within<label>(own, "smoothing", 0, 0, mostLayers)});
    }
    if (rules_.empty())
    {
        FatalIOErrorInFunction(dict) << "'criteria' is empty. Add one, such as "
                                     << "shear { type jump; field U; }" << exit(FatalIOError);
    }
}

scalarField refinementRules::nearness() const
{
    scalarField near(mesh_.nCells(), 1);
    if (!focus_.empty())
    {
        const vector resolved(max(vector(mesh_.geometricD()), vector::zero));
        const scalar size = cmptMax(cmptMultiply(focus_.span(), resolved)) + ROOTVSMALL;
        forAll(near, c)
        {
            const point& centre = mesh_.cellCentres()[c];
            const vector gap = cmptMultiply(focus_.nearest(centre) - centre, resolved);
            near[c] = sqr(size) / (sqr(size) + magSqr(gap));
        }
    }
    return near;
}

refinementRules::urgency refinementRules::weigh(const labelList& level,
                                                const boolList& inRegion) const
{
    const scalar start = all_ ? VGREAT : 0;
    urgency result{scalarField(level.size(), start), scalarField(level.size(), start), nullptr};
    const auto join = [&](scalar& sum, scalar one) { sum = all_ ? min(sum, one) : max(sum, one); };
    label furthest = 0; // how near a cell has come to asking for a split
    for (const rule& r : rules_)
    {
        scalarField score(r.criterion->score(level));
        if (!std::all_of(score.begin(), score.end(), [](scalar s) { return std::isfinite(s); }))
        {
            FatalErrorInFunction << "The score of criterion '" << r.name << "' is not finite: the "
                                 << "solution has diverged." << exit(FatalError);
        }
        if (r.smoothing)
        {
            smooth(mesh_, level, r.criterion->order(), r.smoothing, score);
        }
        scalar least = r.threshold, unit = r.threshold;
        if (r.threshold == 0)
        {
            least = (maxCells == labelMax ? unaided : negligible) * gMax(score);
            unit = gAverage(score) + VSMALL;
        }
        // A score that a split does not lower counts for less in a smaller cell.
        const scalar order = r.criterion->order(), shrink = pow(2.0, min(order - 1, 0.0));
        const scalar merged = pow(2.0, order) / (1 - hysteresis);
        scalarList worth(deepest + 1, r.weight);
        for (label l = 1; l <= deepest; ++l)
        {
            worth[l] = shrink * worth[l - 1];
        }
        forAll(score, c)
        {
            const label l = level[c];
            const bool passes = score[c] > least;
            const bool splits = passes && inRegion[c] && l < r.maxLevel;
            const bool stays = merged * score[c] > least && inRegion[c] && l > 0 && l <= r.maxLevel;
            join(result.split[c], splits ? worth[l] * score[c] / unit : 0);
            join(result.keep[c], stays ? worth[l - 1] * merged * score[c] / unit : 0);
            furthest = max(furthest, label(passes + (passes && inRegion[c]) + splits));
        }
    }
    const scalarField near(nearness());
    result.split *= near;
    result.keep *= near;
    for (const label patch : keepFine_)
    {
        for (const label c : mesh_.boundaryMesh()[patch].faceCells())
        {
            result.keep[c] = level[c] > 0 ? GREAT : 0;
        }
    }
    const char* const reasons[] = {
        "no score passes its threshold", "the cells that ask for a split lie outside the region",
        "the cells that ask for a split are at maxLevel", "no cell meets all criteria"};
    reduce(furthest, maxOp<label>());
    result.whyNone = gMax(result.split) > 0 ? nullptr : reasons[furthest];
    return result;
}

} // namespace Foam

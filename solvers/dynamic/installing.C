// Puts a new part in the place of the solver's mesh.
#include "adaptiveFvMesh.H"

#include "mapPolyMesh.H"
#include "pointConstraints.H"
#include "pointFields.H"
#include "timeControlFunctionObject.H"
#include "volPointInterpolation.H"

namespace Foam
{
namespace
{

functionObject& untimed(const functionObject& function)
{
    const auto* timed = dynamic_cast<const functionObjects::timeControl*>(&function);
    return const_cast<functionObject&>(timed ? timed->filter() : function);
}

// Finding the cells of sampled lines takes longer than a change, so it waits until they are needed.
bool samplesAtWrites(const functionObject& function)
{
    const auto* timed = dynamic_cast<const functionObjects::timeControl*>(&function);
    const word when = timed ? timed->dict().getOrDefault<word>("writeControl", "") : word();
    return (when == "writeTime" || when == "outputTime") && timed->filter().type() == "sets";
}

} // namespace

// Else the first use of a field in this step would copy new values over old ones of another size.
void adaptiveFvMesh::storeOldTimes()
{
    dropPointFields();
    surfaceInterpolation::clearOut();
    eachType(
        [&](auto zero)
        {
            for (auto* field : fieldsOf<cellField<decltype(zero)>>(*this))
            {
                field->storeOldTimes();
            }
            for (auto* field : fieldsOf<faceField<decltype(zero)>>(*this))
            {
                field->storeOldTimes();
            }
        });
}

// Sampling leaves fields on points behind, and makes them again when it needs them.
void adaptiveFvMesh::dropPointFields()
{
    eachType(
        [&](auto zero)
        {
            using Class = DimensionedField<decltype(zero), pointMesh>;
            for (const word& name : sortedNames<Class>())
            {
                Class& field = lookupObjectRef<Class>(name);
                if (!field.ownedByRegistry())
                {
                    FatalErrorInFunction << "The point field " << name << " cannot follow a change "
                                         << "of the mesh." << exit(FatalError);
                }
                field.checkOut();
            }
        });
    volPointInterpolation::Delete(*this);
    for (const word& name : {pointConstraints::typeName, pointMesh::typeName})
    {
        if (foundObject<regIOobject>(name))
        {
            lookupObjectRef<regIOobject>(name).checkOut();
        }
    }
}

// Other conditions may look up fields or models that are not ready, so they keep mapped values.
void adaptiveFvMesh::evaluateMirrors()
{
    const auto evaluate = [](auto& patches)
    {
        const auto mirrors = [](const auto& patch)
        {
            const word& type = patch.type();
            return type == "zeroGradient" || type == "slip" || type == patch.patch().type();
        };
        const label requests = Pstream::nRequests();
        for (auto& patch : patches)
        {
            mirrors(patch) ? patch.initEvaluate(Pstream::commsTypes::nonBlocking) : void();
        }
        Pstream::waitRequests(requests);
        for (auto& patch : patches)
        {
            mirrors(patch) ? patch.evaluate(Pstream::commsTypes::nonBlocking) : void();
        }
    };
    eachType(
        [&](auto zero)
        {
            for (auto* field : fieldsOf<cellField<decltype(zero)>>(*this))
            {
                evaluate(field->boundaryFieldRef());
            }
        });
}

void adaptiveFvMesh::mapFields(const mapPolyMesh&)
{
    transfer_->mapCells();
    if (time().timeIndex() > firstIndex_) // OpenFOAM has then made old volumes, and checks them
    {
        setV0().field() = cellVolumes();
    }
}

// Without `cells` and `faces`, as when they come from other ranks, the map names no origins.
void adaptiveFvMesh::install(core::Part& next, fieldTransfer& transfer, const groups* cells,
                             const groups* faces)
{
    const core::Polyhedra& all = whole_->leaves().mesh;
    const std::vector<int> cellLabel = core::placesOf(next.cells, all.nCells);
    const std::vector<int> pointLabel = core::placesOf(next.points, all.points.size());
    labelList sizes = toFoam(next.patchSizes), starts(sizes.size());
    label nInternal = next.faces.size();
    forAllReverse(sizes, i)
    {
        starts[i] = nInternal -= sizes[i];
    }
    auto newPoints = autoPtr<pointField>::New(next.points.size());
    auto newFaces = autoPtr<faceList>::New(next.faces.size());
    auto newOwner = autoPtr<labelList>::New(next.faces.size());
    auto newNeighbour = autoPtr<labelList>::New(nInternal);
    std::transform(next.points.begin(), next.points.end(), newPoints->begin(),
                   [&](int p) { return toFoam(all.points[p]); });
    forAll(*newFaces, i)
    {
        const int f = next.faces[i];
        const bool flipped = next.flipped[i];
        face& outline = (*newFaces)[i];
        outline.resize(all.faces[f].size());
        std::transform(all.faces[f].begin(), all.faces[f].end(), outline.begin(),
                       [&](int p) { return pointLabel[p]; });
        if (flipped)
        {
            outline.flip();
        }
        (*newOwner)[i] = cellLabel[(flipped ? all.neighbour : all.owner)[f]];
        if (i < nInternal)
        {
            (*newNeighbour)[i] = cellLabel[(flipped ? all.owner : all.neighbour)[f]];
        }
    }

    const label nOldPoints = nPoints(), nOldFaces = nFaces(), nOldCells = nCells();
    labelList oldStarts = boundaryMesh().patchStarts(), oldPatchPoints(sizes.size(), 0);
    auto oldVolumes = autoPtr<scalarField>::New(V().field());
    resetPrimitives(std::move(newPoints), std::move(newFaces), std::move(newOwner),
                    std::move(newNeighbour), sizes, starts, true);
    zones_.put(*this, *whole_, next);

    labelList pointMap(nPoints(), -1), pointHeirs(nOldPoints, -1);
    labelList faceMap = faces ? faces->source : labelList(nFaces(), -1);
    labelList faceHeirs = faces ? faces->heir : labelList(nOldFaces, -1);
    labelList cellMap = cells ? cells->source : labelList(nCells(), -1);
    labelList cellHeirs = cells ? cells->heir : labelList(nOldCells, -1);
    List<objectMap> noMap;
    labelHashSet noFlips;
    labelListList noLists;
    pointField noPoints;
    const mapPolyMesh map(*this, nOldPoints, nOldFaces, nOldCells, pointMap, noMap, faceMap, noMap,
                          noMap, noMap, cellMap, noMap, noMap, noMap, noMap, pointHeirs, faceHeirs,
                          cellHeirs, noFlips, noLists, noLists, noLists, noLists, noLists, noPoints,
                          oldStarts, oldPatchPoints, oldVolumes, true);

    // OpenFOAM would tell function objects before the fields are mapped, and never tell those that
    // wait for their timeStart.
    functionObjectList& functions = const_cast<Time&>(time()).functionObjects();
    const bool running = functions.status();
    functions.off();
    topoChanging(true);
    transfer_ = &transfer;
    updateMesh(map);
    evaluateMirrors();
    transfer.mapFaces();
    part_ = std::move(next);
    changed_ = true;
    const_cast<pointIOField&>(static_cast<const pointIOField&>(points())).writeOpt() =
        IOobject::NO_WRITE; // `writeObject` does it
    if (running)
    {
        functions.on();
        forAll(functions, i)
        {
            if (!samplesAtWrites(functions[i]))
            {
                untimed(functions[i]).updateMesh(map);
            }
        }
    }
}

void adaptiveFvMesh::placeSamples() const
{
    const functionObjectList& functions = time().functionObjects();
    forAll(functions, i)
    {
        if (samplesAtWrites(functions[i]))
        {
            untimed(functions[i]).movePoints(*this);
        }
    }
}

} // namespace Foam

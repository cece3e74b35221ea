#include "adaptiveFvMesh.H"
#include "snapping.H"
#include "sources.H"
#include "stored.H"

#include "cyclicPolyPatch.H"
#include "emptyPolyPatch.H"
#include "wedgePolyPatch.H"

#include <ctime>

namespace Foam
{

defineTypeNameAndDebug(adaptiveFvMesh, 0);
addToRunTimeSelectionTable(dynamicFvMesh, adaptiveFvMesh, IOobject);

namespace
{

const char* const levelName = "refinementLevel";

double cpuSeconds()
{
    return double(std::clock()) / CLOCKS_PER_SEC;
}

std::vector<core::PatchRole> rolesOf(const polyMesh& mesh, const dictionary& dict)
{
    const labelHashSet tall = patchesNamed(mesh, dict, "keepHeight");
    std::vector<core::PatchRole> roles;
    for (label i = 0; i < mesh.boundaryMesh().nNonProcessor(); ++i)
    {
        const polyPatch& patch = mesh.boundaryMesh()[i];
        const auto* cyclic = dynamic_cast<const cyclicPolyPatch*>(&patch);
        roles.push_back({isA<emptyPolyPatch>(patch) || isA<wedgePolyPatch>(patch), tall.found(i),
                         cyclic ? int(cyclic->neighbPatchID()) : -1});
    }
    return roles;
}

template <class Work>
void orStop(Work&& work)
{
    try
    {
        work();
    }
    catch (const std::exception& problem)
    {
        FatalErrorInFunction << "The mesh cannot be refined: " << problem.what() << '.'
                             << exit(FatalError);
    }
}

} // namespace

fileName pathInCase(const polyMesh& mesh, fileName path)
{
    path.expand();
    return path.isAbsolute() ? path : mesh.time().rootPath() / mesh.time().globalCaseName() / path;
}

adaptiveFvMesh::adaptiveFvMesh(const IOobject& io)
    : dynamicFvMesh(io),
      dict_(IOdictionary(IOobject("dynamicMeshDict", time().constant(), *this, IOobject::MUST_READ,
                                  IOobject::NO_WRITE, false))),
      rules_(*this, dict_), firstIndex_(time().timeIndex()), lastIndex_(firstIndex_),
      lastTime_(time().value())
{
    orStop([&] { plant(); });
    if (rules_.maxCells < nRootCells())
    {
        FatalIOErrorInFunction(dict_)
            << "'maxCells' is " << rules_.maxCells << ", but the starting mesh has " << nRootCells()
            << " cells, and is never coarsened. Raise it." << exit(FatalIOError);
    }
    limits_.maxCells = rules_.maxCells;
    limits_.bufferLayers = rules_.bufferLayers;
    rootCentres_ = core::measure(whole_->root()).cellCentres;
    addZonesForPoints(*this);
    zones_ = rootZones(*this, *whole_, part_);
    readRegion();
    findRanks();
    readReference();
    regIOobject::store(new volScalarField(
        IOobject(levelName, time().timeName(), *this, IOobject::NO_READ, IOobject::AUTO_WRITE),
        *this, dimensionedScalar(dimless, Zero), "zeroGradient"));
    showLevels();
}

void adaptiveFvMesh::showLevels()
{
    volScalarField& field = lookupObjectRef<volScalarField>(levelName);
    const labelList splits = levels();
    std::copy(splits.begin(), splits.end(), field.begin());
    field.correctBoundaryConditions();
}

void adaptiveFvMesh::plant()
{
    startingMesh start = readStart(*this);
    const std::vector<core::PatchRole> roles = rolesOf(*this, dict_);
    const core::Point resolved{scalar(geometricD().x() > 0), scalar(geometricD().y() > 0),
                               scalar(geometricD().z() > 0)};
    if (roles.size() == start.root.patchSizes.size())
    {
        const core::Whole::Curve curve =
            readSnap(*this, dict_, start.root, roles, toFoam(resolved));
        whole_ = std::make_unique<core::Whole>(std::move(start.root), roles, start.history,
                                               resolved, curve);
    }
    if (whole_ && findPart(*this, whole_->leaves().mesh, part_))
    {
        return;
    }
    // Thin cells on the earlier fit's curve may be too far off to be found. The points keep their
    // labels, and go onto the present curve when the mesh next changes.
    if (whole_ && start.firstVersion && dict_.found("snap"))
    {
        core::Polyhedra written = whole_->leaves().mesh;
        written.points = readWholePoints(*this);
        if (written.points.size() == whole_->leaves().mesh.points.size() &&
            findPart(*this, written, part_))
        {
            return;
        }
    }
    if (start.history.empty())
    {
        throw std::runtime_error(
            Pstream::parRun() ? "the ranks' meshes are not the case's. Run decomposePar again"
                              : "some of its cells or faces coincide. Run checkMesh");
    }
    FatalErrorInFunction << "The history " << historyFile(*this) << " does not give this mesh: the "
                         << "mesh, 'keepHeight' or 'snap' has been edited since." << nl
                         << "Delete it to take the mesh as it stands for a new start."
                         << exit(FatalError);
}

void adaptiveFvMesh::readRegion()
{
    std::vector<char>& inside = limits_.inRegion;
    inside.assign(nRootCells(), true);
    if (!dict_.found("region"))
    {
        return;
    }
    const dictionary& region = dict_.subDict("region");
    expectOnly(region, {"box", "cellZone"});
    if (region.found("box"))
    {
        const boundBox box = region.get<boundBox>("box");
        std::transform(rootCentres_.begin(), rootCentres_.end(), inside.begin(),
                       [&](const core::Point& centre) { return box.contains(toFoam(centre)); });
    }
    if (region.found("cellZone"))
    {
        const word name = region.get<word>("cellZone");
        const label zone = cellZones().findZoneID(name);
        if (zone < 0)
        {
            FatalIOErrorInFunction(region) << "There is no cell zone '" << name << "'. Choose from "
                                           << flatOutput(cellZones().names()) << exit(FatalIOError);
        }
        std::transform(inside.begin(), inside.end(), zones_.cells(zone).begin(), inside.begin(),
                       std::logical_and<>());
    }
    if (core::place(inside, 1) < 0)
    {
        FatalIOErrorInFunction(region) << "The region holds the centre of no starting cell. The "
                                       << "mesh spans " << bounds() << exit(FatalIOError);
    }
}

labelList adaptiveFvMesh::levels() const
{
    labelList level(nCells());
    forAll(level, c)
    {
        level[c] = whole_->splits(part_.cells[c]);
    }
    return level;
}

refinementRules::urgency adaptiveFvMesh::weigh() const
{
    boolList inRegion(nCells());
    forAll(inRegion, c)
    {
        inRegion[c] = limits_.inRegion[rootCell(c)];
    }
    return rules_.weigh(levels(), inRegion);
}

bool adaptiveFvMesh::update()
{
    // Outer correctors may call again. Models must see the change until the step is over.
    if (time().timeIndex() == std::exchange(lastIndex_, time().timeIndex()))
    {
        return false;
    }
    topoChanging(false);
    const bool due = (time().timeIndex() - 1) % rules_.interval == 0;
    const bool early = time().value()<rules_.startTime, late = time().value()> rules_.endTime;
    bool moved = false;
    if (!std::exchange(started_, true))
    {
        checkSolver(*this);
        selectZonesForPoints(*this);
        pinReference();
        orStop([&] { moved = misplaced_ && rebalance(); });
        if (!due || early || late)
        {
            weigh(); // so that a wrong field shows now
        }
    }
    if (due && (early || late))
    {
        report({}, early ? "it is before startTime" : "it is after endTime");
    }
    moved = (due && !early && !late && adapt()) || moved;
    if (moved)
    {
        renewOptions(*this);
    }
    wakeOptions(*this, std::exchange(lastTime_, time().value()));
    return moved;
}

bool adaptiveFvMesh::adapt()
{
    const double start = cpuSeconds();
    const refinementRules::urgency own = weigh();
    const double weighed = cpuSeconds();
    cpuCriteria_ += weighed - start;

    const auto gather = [&](const scalarField& values)
    {
        scalarField all(whole_->leaves().mesh.nCells, 0);
        forAll(values, c)
        {
            all[part_.cells[c]] = values[c];
        }
        reduceMax(all);
        return std::vector<double>(all.begin(), all.end());
    };
    const core::Urgency urgency{gather(own.split), gather(own.keep)};
    bool moved = false;
    core::Change change;
    orStop(
        [&]
        {
            moved = misplaced_ && rebalance();
            change = whole_->adapt(urgency, limits_);
            if (change.any())
            {
                core::Part next = cutOut();
                const groups cells(change.cells, part_.cells, next.cells);
                const groups faces(change.faces, part_.faces, next.faces);
                storeOldTimes();
                install(next, *newMapper(*this, cells, faces, part_, next, dict_.found("snap")),
                        &cells, &faces);
                showLevels();
            }
            moved = rebalance() || moved;
        });
    cpuChange_ += cpuSeconds() - weighed;
    report(change, change.any()    ? nullptr
                   : change.spoilt ? "the change would spoil cells"
                   : change.capped ? "maxCells is spent on the highest scores"
                                   : own.whyNone);
    return change.any() || moved;
}

void adaptiveFvMesh::report(const core::Change& change, const char* whyNot) const
{
    const labelList level = levels();
    const auto brief = [](double value) { return word::printf("%.3f", value); };
    Info << typeName << ": time " << time().timeName() << " cells " << whole_->leaves().mesh.nCells
         << " split " << change.nSplit << " merged " << change.nMerged << " level " << gMax(level)
         << " imbalance " << brief(core::imbalance(whole_->leaves(), ranks_, Pstream::nProcs()))
         << " cpuCriteria " << brief(cpuCriteria_) << " cpuChange " << brief(cpuChange_);
    if (whyNot)
    {
        Info << " unchanged: " << whyNot;
    }
    Info << endl;
}

bool adaptiveFvMesh::writeObject(FOAMADAPT_WRITE_PARAMETERS) const
{
    bool good = dynamicFvMesh::writeObject(FOAMADAPT_WRITE_ARGUMENTS);
    if (changed_)
    {
        placeSamples();
        // With the usual six digits, small cells would lose their shape and their volume.
        const unsigned digits = IOstream::defaultPrecision(17);
        good = static_cast<const pointIOField&>(points()).write() && good;
        IOstream::defaultPrecision(digits);
        if (Pstream::parRun())
        {
            good = writePatches(*this, patchesToWrite()) && good;
            writeAddressing(*this, part_, patchesToWrite().size());
        }
        if (Pstream::parRun() && Pstream::master())
        {
            writeWholeMesh(*this, *whole_, zones_);
        }
        if (Pstream::master())
        {
            writeHistory(*this, *whole_);
        }
    }
    return good;
}

} // namespace Foam

#include "sources.H"

#include "SHA1.H"
#include "fvOptions.H"

namespace Foam
{
namespace
{

template <class Dictionary>
Dictionary& coefficients(Dictionary& option)
{
    auto* own = option.findDict(option.template getOrDefault<word>("type", "") + "Coeffs");
    return own ? *own : option;
}

bool selects(const dictionary& option, const word& mode)
{
    return coefficients(option).getOrDefault<word>("selectionMode", "") == mode;
}

bool isOneOf(const dictionary& option, const wordList& types)
{
    return types.found(option.getOrDefault<word>("type", ""));
}

// The points are part of the name, so a restart finds the zone unless they have been edited.
word zoneFor(const dictionary& option)
{
    const auto points = coefficients(option).get<List<point>>("points");
    SHA1 sum;
    sum.append(reinterpret_cast<const char*>(points.cdata()), points.size() * sizeof(point));
    return "pointCells_" + sum.digest().str().substr(0, 8);
}

template <class Visit>
void eachActive(const dictionary* file, Visit&& visit)
{
    for (const entry& option : file ? file->optionalSubDict("options") : dictionary::null)
    {
        if (option.isDict() && option.dict().getOrDefault("active", true))
        {
            visit(option.keyword(), option.dict());
        }
    }
}

template <class Wanted>
void renew(const fvMesh& mesh, Wanted&& wanted)
{
    auto* options = const_cast<fv::options*>(mesh.findObject<fv::options>("fvOptions"));
    eachActive(options,
               [&](const word& name, const dictionary& given)
               {
                   if (!wanted(given))
                   {
                       return;
                   }
                   dictionary option(given);
                   if (selects(given, "points"))
                   {
                       coefficients(option).set("selectionMode", word("cellZone"));
                       coefficients(option).set("cellZone", zoneFor(given));
                   }
                   PtrList<fv::option>& list = *options;
                   forAll(list, i)
                   {
                       if (list[i].name() == name)
                       {
                           list.release(i); // so that its fields leave the registry first
                           list.set(i, fv::option::New(name, option, mesh));
                       }
                   }
               });
}

void addZone(fvMesh& mesh, const dictionary& option)
{
    cellZoneMesh& zones = mesh.cellZones();
    if (!selects(option, "points") || zones.findZoneID(zoneFor(option)) >= 0)
    {
        return;
    }
    labelHashSet cells;
    for (const point& p : coefficients(option).get<List<point>>("points"))
    {
        cells.insert(mesh.findCell(p));
    }
    cells.erase(-1);
    zones.clearAddressing();
    zones.resize(zones.size() + 1);
    zones.set(zones.size() - 1,
              new cellZone(zoneFor(option), cells.sortedToc(), zones.size() - 1, zones));
}

} // namespace

void addZonesForPoints(fvMesh& mesh)
{
    for (const fileName folder : {mesh.time().constant(), mesh.time().system()})
    {
        IOobject file("fvOptions", folder, mesh, IOobject::MUST_READ, IOobject::NO_WRITE, false);
        if (file.typeHeaderOk<IOdictionary>(true))
        {
            const IOdictionary options(file);
            return eachActive(&options,
                              [&](const word&, const dictionary& one) { addZone(mesh, one); });
        }
    }
}

void selectZonesForPoints(const fvMesh& mesh)
{
    renew(mesh, [](const dictionary& option) { return selects(option, "points"); });
}

void renewOptions(const fvMesh& mesh)
{
    static const wordList types{"actuationDiskSource", "radialActuationDiskSource", "rotorDisk",
                                "effectivenessHeatExchangerSource", "heatExchangerSource"};
    renew(mesh, [](const dictionary& option) { return isOneOf(option, types); });
}

void wakeOptions(const fvMesh& mesh, scalar since)
{
    renew(mesh,
          [&](const dictionary& option)
          {
              const scalar start = coefficients(option).getOrDefault<scalar>("timeStart", -GREAT);
              return since < start && start <= mesh.time().value();
          });
}

void checkOptions(const fvMesh& mesh)
{
    eachActive(
        mesh.findObject<IOdictionary>("fvOptions"),
        [](const word& name, const dictionary& option)
        {
            if (selects(option, "cellSet"))
            {
                FatalIOErrorInFunction(option)
                    << "A cell set is a file of cell numbers, which a change of the mesh makes "
                    << "wrong. Run setsToZones, and use 'selectionMode cellZone'."
                    << exit(FatalIOError);
            }
            if (isOneOf(option, {"directionalPressureGradientExplicitSource", "fanMomentumSource",
                                 "solidificationMeltingSource"}))
            {
                FatalIOErrorInFunction(option)
                    << "The option '" << name << "' stores values for the cells or faces that it "
                    << "first finds, which cannot follow a change of the mesh. Refine the start "
                    << "with 'foamadapt refine' instead." << exit(FatalIOError);
            }
        });
}

} // namespace Foam

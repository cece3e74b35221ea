// foamadaptKernel: OpenFOAM's side of foamadapt. It either prepares a case, or holds one in
// memory and answers the commands of foamadapt/foam/kernel.py.
#include "argList.H"
#include "incompressible.H"
#include "prepare.H"
#include "sigFpe.H"
#include "wallFvPatch.H"

#include <limits>
#include <map>

#ifdef __GLIBC__
#include <malloc.h>
#endif

using namespace Foam;
using namespace foamadapt;

namespace
{

// The solver's own cell fields: calls `visit` with each.
template <class Visit>
void eachField(fvMesh& mesh, Visit&& visit)
{
    const auto visitAll = [&](auto* kind)
    {
        using Field = std::remove_pointer_t<decltype(kind)>;
        for (const word& name : mesh.sortedNames<Field>())
        {
            Field& field = mesh.lookupObjectRef<Field>(name);
            if (field.writeOpt() == IOobject::AUTO_WRITE)
            {
                visit(field);
            }
        }
    };
    visitAll(static_cast<volScalarField*>(nullptr));
    visitAll(static_cast<volVectorField*>(nullptr));
    visitAll(static_cast<volSymmTensorField*>(nullptr));
}

// For each field: its name, its number of components, and its values in cells and then on the
// boundary. An empty name ends the list.
void sendFields(fvMesh& mesh, Channel& channel)
{
    eachField(mesh,
              [&](const auto& field)
              {
                  const int n = pTraits<std::decay_t<decltype(field[0])>>::nComponents;
                  Values values;
                  eachFaceValue(field,
                                [&](const auto& value)
                                {
                                    for (int d = 0; d < n; ++d)
                                    {
                                        values.push_back(component(value, d));
                                    }
                                });
                  channel.send(field.name());
                  channel.send(std::vector<std::int32_t>{n});
                  channel.send(values);
              });
    channel.send("");
}

// Pairs of a name and cell values, up to an empty name.
void receiveFields(fvMesh& mesh, Channel& channel)
{
    for (std::string name; !(name = channel.receiveText()).empty();)
    {
        const Values values = channel.receive<double>();
        eachField(mesh,
                  [&](auto& field)
                  {
                      const int n = pTraits<std::decay_t<decltype(field[0])>>::nComponents;
                      if (field.name() != name)
                      {
                          return;
                      }
                      auto& cells = field.primitiveFieldRef();
                      for (label i = 0; i < cells.size() * n; ++i)
                      {
                          setComponent(cells[i / n], i % n) = values.at(i);
                      }
                      // Wall functions can only be evaluated inside their model's own step.
                      for (auto& patch : field.boundaryFieldRef())
                      {
                          if (name != "p" && name != "U" && !isA<wallFvPatch>(patch.patch()))
                          {
                              patch.evaluate();
                          }
                      }
                  });
    }
}

// A residual makes and frees many large temporary fields. Handing each back to the system, to
// be zeroed again, would take a third of the time.
void keepFreedMemory()
{
#ifdef __GLIBC__
    mallopt(M_MMAP_MAX, 0);
    mallopt(M_TRIM_THRESHOLD, std::numeric_limits<int>::max());
#endif
}

void releaseMemory()
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

void serve(Time& runTime, Channel& channel)
{
    fvMesh mesh(IOobject(fvMesh::defaultRegion, runTime.timeName(), runTime, IOobject::MUST_READ));
    Incompressible flow(mesh);
    const Layout& layout = flow.layout();

    // Conditions that ramp up with the iteration count take their final values.
    const instant start(runTime.value(), runTime.timeName());
    runTime.setTime(runTime.endTime(), 1);
    flow.setState(flow.state());

    const Residual residual = [&](const Values& w, Values& r) { flow.residual(w, r); };
    const auto differentiate = [&](bool full)
    {
        const Values steps = channel.receive<double>();
        const Values state = flow.state();
        if (full)
        {
            sendJacobian(channel, layout, true, flow.reach(), true, residual, state, steps);
        }
        else
        {
            sendJacobian(channel, layout, false, std::vector<Reach>(layout.perCell, {1, 0}), false,
                         flow.compactResidual(),
                         Values(state.begin(), state.begin() + layout.firstFace()), steps);
        }
        flow.setState(state);
    };

    const std::map<std::string, std::function<void()>> commands{
        {"components", [&] { channel.send(flow.components()); }},
        {"set goals", [&] { flow.setGoals(dictionary(IStringStream(channel.receiveText())())); }},
        {"state", [&] { channel.send(flow.state()); }},
        {"set state", [&] { flow.setState(channel.receive<double>()); }},
        {"fields", [&] { sendFields(mesh, channel); }},
        {"set fields",
         [&]
         {
             receiveFields(mesh, channel);
             flow.adoptFields();
         }},
        {"residual",
         [&]
         {
             Values result;
             flow.residual(flow.state(), result);
             channel.send(result);
         }},
        {"jacobian", [&] { differentiate(true); }},
        {"compact jacobian", [&] { differentiate(false); }},
        {"momentum diagonal", [&] { channel.send(flow.momentumDiagonal()); }},
        {"fixed-value viscosity", [&] { channel.send(flow.fixedValueViscosity()); }},
        {"close fluxes", [&] { flow.closeFluxes(); }},
        {"smooth", [&] { flow.smooth(channel.receive<std::int32_t>().at(0)); }},
        {"release memory", releaseMemory},
        {"write",
         [&]
         {
             runTime.setTime(start, 0);
             eachField(mesh, [](const auto& field) { field.write(); });
             mesh.lookupObject<surfaceScalarField>("phi").write();
             runTime.setTime(runTime.endTime(), 1);
         }},
    };
    for (;;)
    {
        commands.at(channel.receiveText())();
        channel.send("done");
        channel.flush();
    }
}

} // namespace

int main(int argc, char* argv[])
{
    keepFreedMemory();
    argList::addOption("prepare", "folder", "Write the case there in plain form, and stop");
    argList::addOption("receive", "descriptor", "The pipe that commands come from");
    argList::addOption("send", "descriptor", "The pipe that answers go to");
    argList args(argc, argv);
    sigFpe::unset(false); // a bad Newton step must come back as NaN, so that it can be undone
    Time runTime(Time::controlDictName, args); // never run, so no function object starts

    if (args.found("prepare"))
    {
        prepare(runTime, args.get<fileName>("prepare"));
        return 0;
    }
    Channel channel(args.get<label>("receive"), args.get<label>("send"));
    serve(runTime, channel);
}

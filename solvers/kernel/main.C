// foamadaptKernel: OpenFOAM's side of foamadapt. It prepares a case, says what an entry means,
// or holds a case in memory and answers the commands of foamadapt/foam/kernel.py.
#include "argList.H"
#include "incompressible.H"
#include "launcher.H"
#include "prepare.H"
#include "query.H"
#include "sigFpe.H"
#include "transport.H"
#include "wallFvPatch.H"

#include <fcntl.h>
#include <limits>
#include <map>
#include <memory>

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
                  eachValue(field,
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

std::unique_ptr<Physics> choosePhysics(InterceptingMesh& mesh, const argList& args)
{
    const std::map<word, std::function<std::unique_ptr<Physics>()>> byApplication{
        {"simpleFoam",
         [&] { return std::make_unique<Incompressible>(mesh, args.getList<word>("turbulence")); }},
        {"scalarTransportFoam", [&] { return std::make_unique<Transport>(mesh, true); }},
        {"laplacianFoam", [&] { return std::make_unique<Transport>(mesh, false); }},
    };
    return byApplication.at(args.get<word>("physics"))();
}

// Ranks read their commands from one file. Each answers in the first file that is still free.
Channel openChannel(const argList& args, Share& share)
{
    if (!args.readIfPresent("ranks", share.count))
    {
        return {args.get<label>("receive"), args.get<label>("send")};
    }
    for (; share.index < share.count; ++share.index)
    {
        const std::string name = "shares/" + std::to_string(share.index);
        const int answers = open(name.c_str(), O_WRONLY | O_CREAT | O_EXCL, 0666);
        if (answers >= 0)
        {
            return {open("shares/commands", O_RDONLY), answers};
        }
    }
    std::exit(0);
}

void serve(Time& runTime, const argList& args)
{
    Share share;
    args.readIfPresent("cores", share.cores);
    Channel channel = openChannel(args, share);
    InterceptingMesh mesh(
        IOobject(fvMesh::defaultRegion, runTime.timeName(), runTime, IOobject::MUST_READ));
    const std::unique_ptr<Physics> physics = choosePhysics(mesh, args);
    Physics& flow = *physics;
    const auto* phi = mesh.findObject<surfaceScalarField>("phi");

    // Conditions that ramp up with the iteration count take their final values.
    const instant start(runTime.value(), runTime.timeName());
    runTime.setTime(runTime.endTime(), 1);
    flow.setState(flow.state());

    const auto differentiate = [&](bool full)
    {
        const Values steps = channel.receive<double>();
        const Values state = flow.state();
        if (full)
        {
            const Residual residual = [&](const Values& w, Values& r) { flow.residual(w, r); };
            sendJacobian(channel, flow.layout(), flow.reach(), true, residual, state, steps, share);
        }
        else
        {
            flow.sendCompactJacobian(channel, steps, share);
        }
        flow.setState(state);
    };

    const std::map<std::string, std::function<void()>> commands{
        {"set goals", [&] { flow.setGoals(channel); }},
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
        {"diagonal", [&] { channel.send(flow.diagonal()); }},
        {"flux", [&]
         { channel.send(phi ? Values(phi->begin(), phi->end()) : Values(mesh.nInternalFaces())); }},
        {"face starts", [&] { channel.send(flow.layout().faceStarts); }},
        {"face cells", [&] { channel.send(flow.layout().faceCells); }},
        {"fixed-value diffusivity", [&] { channel.send(flow.fixedValueDiffusivity()); }},
        {"y+", [&] { channel.send(flow.yPlus()); }},
        {"face terms", [&] { channel.send(flow.faceTerms(channel.receive<double>())); }},
        {"close", [&] { flow.close(); }},
        {"smooth", [&] { flow.smooth(channel.receive<std::int32_t>().at(0)); }},
        {"release memory", releaseMemory},
        {"write",
         [&]
         {
             runTime.setTime(start, 0);
             eachField(mesh, [](const auto& field) { field.write(); });
             if (phi)
             {
                 phi->write();
             }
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

void run(int argc, char** argv)
{
    argList::addOption("prepare", "folder", "Write the case there in plain form, and stop");
    argList::addBoolOption("query", "Answer the case's file 'question', and stop");
    argList::addOption("physics", "application", "The solver whose equations are wanted");
    argList::addOption("turbulence", "fields", "The turbulence model's states, with nut last");
    argList::addOption("ranks", "count", "Be one of so many that share a Jacobian, through files");
    argList::addOption("cores", "count", "Share each Jacobian among so many cores");
    argList::addOption("receive", "descriptor", "The pipe that commands come from");
    argList::addOption("send", "descriptor", "The pipe that answers go to");
    argList args(argc, argv);
    sigFpe::unset(false); // a bad Newton step must come back as NaN, so that it can be undone
    Time runTime(Time::controlDictName, args); // never run, so no function object starts

    if (args.found("prepare"))
    {
        prepare(runTime, args.get<fileName>("prepare"));
    }
    else if (args.found("query"))
    {
        query(runTime);
    }
    else
    {
        serve(runTime, args);
    }
}

} // namespace

int main(int argc, char* argv[])
{
    keepFreedMemory();
    if (argc != 3 || std::string(argv[1]) != "-launcher")
    {
        run(argc, argv);
        return 0;
    }
    std::vector<std::string> words = forkForEachCase(std::stoi(argv[2]));
    std::vector<char*> pointers;
    for (std::string& text : words)
    {
        pointers.push_back(&text[0]);
    }
    pointers.push_back(nullptr);
    run(static_cast<int>(words.size()), pointers.data());
}

// Changes the mesh of a stored time by one level, in place, with no solve:
//
//     postProcess -time 0 -dict system/refineStartDict
//
// with `functions { start { type refineStart; libs ("libfoamadaptDynamic.so"); } }` in that file.
#include "adaptiveFvMesh.H"

#include "IOobjectList.H"
#include "functionObject.H"

namespace Foam
{

class refineStart : public functionObject
{
public:
    TypeName("refineStart");

    refineStart(const word& name, const Time& time, const dictionary&)
        : functionObject(name), time_(time)
    {
    }

    // postProcess has a mesh that cannot change, so the case is opened a second time.
    bool execute() override
    {
        Time time(Time::controlDictName, time_.rootPath(), time_.caseName(), "system", "constant",
                  false, true);
        time.setTime(instant(time_.value(), time_.timeName()), time_.timeIndex());
        adaptiveFvMesh mesh(
            IOobject(polyMesh::defaultRegion, time.timeName(), time, IOobject::MUST_READ));
        const IOobjectList files(mesh, time.timeName());
        std::vector<std::unique_ptr<regIOobject>> fields;
        eachType(
            [&](auto zero)
            {
                read<cellField<decltype(zero)>>(mesh, files, fields);
                read<faceField<decltype(zero)>>(mesh, files, fields);
            });
        return !mesh.adapt() || mesh.write();
    }

    bool write() override { return true; }

private:
    template <class Class>
    static void read(const fvMesh& mesh, const IOobjectList& files,
                     std::vector<std::unique_ptr<regIOobject>>& fields)
    {
        for (const word& name : files.sortedNames(Class::typeName))
        {
            // A field reads its old times itself.
            if (!mesh.foundObject<Class>(name))
            {
                fields.emplace_back(new Class(IOobject(name, mesh.time().timeName(), mesh,
                                                       IOobject::MUST_READ, IOobject::AUTO_WRITE),
                                              mesh));
            }
        }
    }

    const Time& time_;
};

defineTypeNameAndDebug(refineStart, 0);
addToRunTimeSelectionTable(functionObject, refineStart, dictionary);

} // namespace Foam

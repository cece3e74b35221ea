// What would break at the first change of the mesh is refused before anything is solved.
#include "adaptiveFvMesh.H"
#include "sources.H"

#include "cloud.H"
#include "mappedPatchBase.H"

namespace Foam
{

void checkSolver(const fvMesh& mesh)
{
    const bool faceVelocity =
        mesh.foundObject<surfaceVectorField>("Uf") || mesh.foundObject<surfaceVectorField>("rhoUf");
    const dictionary& solution = mesh.solutionDict();
    if (faceVelocity && solution.subOrEmptyDict("PIMPLE").getOrDefault("correctPhi", true) &&
        !solution.subOrEmptyDict("solvers").found("pcorrFinal"))
    {
        FatalIOErrorInFunction(solution)
            << "The solver corrects the flux after each change of the mesh. Add \"pcorr.*\" to "
            << "'solvers', or set 'correctPhi no' in PIMPLE." << exit(FatalIOError);
    }
    checkOptions(mesh);
    for (const polyPatch& patch : mesh.boundaryMesh())
    {
        const auto* mapped = dynamic_cast<const mappedPatchBase*>(&patch);
        if (mapped && mapped->offsets().size())
        {
            FatalErrorInFunction << "Patch '" << patch.name() << "' has an offset for each face, "
                                 << "which refinement cannot follow. Use 'offsetMode uniform' or "
                                 << "'normal' in polyMesh/boundary." << exit(FatalError);
        }
    }
    for (const word& name : mesh.sortedNames<cloud>())
    {
        FatalErrorInFunction << "The particles of '" << name << "' cannot follow a change of the "
                             << "mesh. Remove the cloud." << exit(FatalError);
    }
}

} // namespace Foam

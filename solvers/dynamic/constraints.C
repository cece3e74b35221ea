#include "constraints.H"

#include "IOdictionary.H"
#include "Time.H"
#include "decompositionMethod.H"
#include "globalIndex.H"

namespace Foam
{

rankConstraints::rankConstraints(const polyMesh& mesh, const core::Whole& whole,
                                 const core::Part& part)
{
    IOobject file("decomposeParDict", mesh.time().system(), mesh, IOobject::MUST_READ,
                  IOobject::NO_WRITE, false);
    if (!Pstream::parRun() || !file.typeHeaderOk<IOdictionary>(true))
    {
        return;
    }
    dictionary dict(IOdictionary{file});
    dict.set("method", word("none"));
    fixed = dict.remove("singleProcessorFaceSets");
    dictionary* listed = dict.findDict("constraints");
    for (const word& name : listed ? listed->toc() : wordList())
    {
        const dictionary one = listed->subOrEmptyDict(name);
        const word type = one.getOrDefault<word>("type", "");
        const bool bySet = type == "singleProcessorFaceSets";
        fixed = fixed || (bySet && one.getOrDefault("enabled", true));
        if (bySet || type == "refinementHistory") // that is another refiner's
        {
            listed->remove(name);
        }
    }

    boolList mayCut;
    PtrList<labelList> sets;
    labelList ranksOfSets;
    List<labelPair> baffles;
    decompositionMethod::New(dict)->setConstraints(mesh, mayCut, sets, ranksOfSets, baffles);

    const core::Leaves& leaves = whole.leaves();
    DynamicList<label> own;
    const auto tie = [&](int a, int b)
    { own.append(labelList{leaves.rootCell[a], leaves.rootCell[b]}); };
    forAll(mayCut, i)
    {
        if (const std::size_t f = part.faces[i]; !mayCut[i] && f < leaves.mesh.neighbour.size())
        {
            tie(leaves.mesh.owner[f], leaves.mesh.neighbour[f]);
        }
    }
    for (const labelPair& faces : baffles)
    {
        tie(part.cells[mesh.faceOwner()[faces[0]]], part.cells[mesh.faceOwner()[faces[1]]]);
    }
    labelField all(returnReduce(own.size(), sumOp<label>()), -1);
    std::copy(own.begin(), own.end(), all.begin() + globalIndex(own.size()).toGlobal(0));
    reduceMax(all);
    for (label i = 0; i < all.size(); i += 2)
    {
        pairs.emplace_back(all[i], all[i + 1]);
    }
}

} // namespace Foam

// A mesh that splits and merges its cells while a solver runs. In constant/dynamicMeshDict:
//
//     dynamicFvMeshLibs ("libfoamadaptDynamic.so");
//     dynamicFvMesh     adaptiveFvMesh;
//     maxLevel 2;
//     maxCells 20000;
//     criteria { shear { type jump; field U; } }
#pragma once

#include "mapper.H"
#include "rules.H"
#include "versions.H"
#include "zones.H"

#include "dynamicFvMesh.H"

namespace Foam
{

// A path as the user gave it, which may start at the case.
fileName pathInCase(const polyMesh& mesh, fileName path);

// Ends the run if the solver or the case holds something that cannot follow a change of the mesh.
void checkSolver(const fvMesh& mesh);

class adaptiveFvMesh : public dynamicFvMesh
{
public:
    TypeName("adaptiveFvMesh");

    explicit adaptiveFvMesh(const IOobject& io);

    // Calls `adapt` when a change is due.
    bool update() override;

    // Moves each cell by one level at most, and logs it. Returns whether the mesh has changed.
    bool adapt();

    void mapFields(const mapPolyMesh&) override;
    bool writeObject(FOAMADAPT_WRITE_PARAMETERS) const override;

    label nRootCells() const { return whole_->root().nCells; }
    label rootCell(label cell) const { return whole_->leaves().rootCell[part_.cells[cell]]; }

private:
    void plant();
    void readRegion();
    labelList levels() const;
    void showLevels();
    refinementRules::urgency weigh() const;
    void report(const core::Change& change, const char* whyNot) const;

    // In reference.C.
    void readReference();
    void pinReference();
    void giveReferenceToMaster(std::vector<int>& ranks) const;
    int referenceCell() const; // in the whole mesh; -1 on other ranks, or if there is none

    // In ranks.C.
    void findRanks();
    bool rebalance();
    void addPatchesFor(const std::vector<int>& ranks);
    core::Part cutOut() const;
    std::vector<label> patchesToWrite() const;

    // In installing.C.
    void storeOldTimes();
    void install(core::Part& next, fieldTransfer& transfer, const groups* cells,
                 const groups* faces);
    void dropPointFields();
    void evaluateMirrors();
    void placeSamples() const;

    const dictionary dict_;
    const refinementRules rules_;
    std::unique_ptr<core::Whole> whole_;
    core::Part part_;
    core::Limits limits_;
    rootZones zones_;

    std::vector<core::Point> rootCentres_;
    std::vector<int> ties_, ranks_; // of each starting cell
    bool misplaced_ = false;        // some cell is not on its rank, or the reference is not first
    bool fixedRanks_ = false;

    // Where the solver fixes the pressure, and the starting cell there.
    struct
    {
        point at = Zero;
        int root = -1;
        bool pinned = false;
    } reference_;

    fieldTransfer* transfer_ = nullptr;
    const label firstIndex_;
    label lastIndex_;
    scalar lastTime_;
    bool started_ = false, changed_ = false;
    double cpuCriteria_ = 0, cpuChange_ = 0;
};

} // namespace Foam

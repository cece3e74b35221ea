// A mesh that splits and merges its cells while a solver runs. In constant/dynamicMeshDict:
//
//     dynamicFvMeshLibs ("libfoamadaptDynamic.so");
//     dynamicFvMesh     adaptiveFvMesh;
//     maxLevel 2;
//     maxCells 20000;
//     criteria { shear { type jump; field U; } }
#pragma once

#include "carrier.H"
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

    // In ranks.C.
    void findReference();
    void findRanks();
    bool rebalance();
    void addPatchesFor(const std::vector<int>& ranks);
    core::Part cutOut() const;

    // In installing.C.
    void storeOldTimes();
    void install(core::Part& next, fieldCarrier& carrier, const groups* cells, const groups* faces);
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
    bool scattered_ = false;        // the mesh as it was read has trees on several ranks

    // The cell in which the solver fixes the pressure.
    struct
    {
        label rank = -1, number = -1, root = -1;
        int cell = -1; // in the whole mesh
    } reference_;

    fieldCarrier* carrier_ = nullptr;
    const label firstIndex_;
    label lastIndex_;
    bool started_ = false, changed_ = false;
    double cpuCriteria_ = 0, cpuChange_ = 0;
};

} // namespace Foam

// The whole mesh and its forest. Each rank holds a copy and changes it alike, so the mesh does not
// depend on the number of ranks.
#pragma once

#include "forest.hpp"
#include "quality.hpp"

#include <functional>

namespace foamadapt
{

// As `Requests`, on any positive scale.
struct Urgency
{
    std::vector<double> split, keep;
};

struct Limits
{
    long maxCells = std::numeric_limits<long>::max();
    int bufferLayers = 1;
    std::vector<char> inRegion; // of each starting cell
};

struct Change
{
    Kinship cells, faces;
    int nSplit = 0, nMerged = 0;
    bool capped = false, spoilt = false; // why some requests were not met

    bool any() const { return nSplit + nMerged > 0; }
};

class Whole
{
public:
    // Moves the points of straight-edged leaves. The forest is `fresh` if its labels are new.
    using Curve = std::function<void(const Forest&, bool fresh, Leaves&)>;

    // `resolved` is as in quality.hpp, and `curve` may be empty.
    Whole(Polyhedra root, std::vector<PatchRole> roles, const std::vector<std::uint8_t>& history,
          const Point& resolved, Curve curve);

    // Moves each cell by one level at most, and spoils no check of checkMesh.
    Change adapt(const Urgency& urgency, const Limits& limits);

    const Polyhedra& root() const { return root_; }
    const std::vector<PatchRole>& roles() const { return roles_; }
    const Forest& forest() const { return forest_; }
    const Leaves& leaves() const { return leaves_; }
    int splits(int cell) const { return leaves_.level[cell] - rootLevel_[leaves_.rootCell[cell]]; }

private:
    Leaves grow(bool fresh);
    void widen(Requests& requests, const Limits& limits) const;
    std::vector<int> findStacks() const;
    Kinship apply(const Choice& choice, const std::vector<char>& held);
    bool holdSpoilt(const Leaves& next, const Quality& quality, const Kinship& cells, bool widely,
                    std::vector<char>& held) const;
    void shed();

    Polyhedra root_;
    std::vector<PatchRole> roles_;
    Point resolved_;
    Curve curve_;
    Forest forest_;
    std::vector<int> rootLevel_;
    Leaves leaves_;
    bool guarded_ = true;
    Quality quality_; // of the leaves, if they are guarded
};

// The cells on the two sides of each face of the cyclics.
std::vector<std::pair<int, int>> cyclicPairs(const Polyhedra& mesh,
                                             const std::vector<PatchRole>& roles);

// Labels each of `n` things with the first of those that a chain of pairs ties it to.
std::vector<int> tieUp(int n, const std::vector<std::pair<int, int>>& pairs);

} // namespace foamadapt

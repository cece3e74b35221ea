// Refinement and coarsening of polyhedra: a forest of trees, one rooted in each starting cell.
//
// A split gives a cell one child for each of its corners. Across a thin direction (between empty
// or wedge faces) nothing is split, so points joined across it count as one corner; there a
// triangle gives four triangles. Cells that share a corner differ by at most one level.
#pragma once

#include "polyhedra.hpp"

#include <cstdint>
#include <unordered_map>

namespace foamadapt
{

// The leaves of a forest as a mesh. Its numbering depends only on which cells are split.
struct Leaves
{
    Polyhedra mesh;
    std::vector<int> level;    // of each cell, with the starting mesh's own levels
    std::vector<int> rootCell; // of each cell
    std::vector<int> rootFace; // of each face; -1 inside a root cell
    std::vector<int> pointIds; // of each point, in the forest's own numbering
};

class Forest
{
public:
    // `thinPatches` flags the empty and wedge patches.
    Forest(const Polyhedra& root, const std::vector<int>& thinPatches);

    // Splits the marked leaves, and those that 2:1 balance needs.
    // Returns the old leaf that each new leaf lies in.
    std::vector<int> refine(std::vector<std::uint8_t> marks);

    // Merges each family whose members are all marked leaves, where 2:1 balance allows.
    // Returns the new leaf that each old leaf lies in.
    std::vector<int> coarsen(const std::vector<std::uint8_t>& marks);

    // One flag for each cell in depth-first order: is it split?
    std::vector<std::uint8_t> history() const;

    // Repeats a history on a fresh forest. Throws if it does not fit the root mesh.
    void replay(const std::vector<std::uint8_t>& history);

    Leaves leaves() const;

    // Extends vectors on the root's points to all points, as positions are extended.
    std::vector<Point> interpolate(std::vector<Point> values) const;

    int nLeaves() const { return static_cast<int>(leafCells().size()); }

private:
    // A face belongs to the cells of its own level: `cell[0]` behind it, `cell[1]` in front.
    struct Face
    {
        std::array<int, 2> cell{-1, -1};
        int parent = -1;
        int firstChild = -1;
        int nChildren = 0;
        int anchor = -1; // the column of the parent's corner that it touches; -1 if none
        int root = -1;
    };

    // Children outlive a merge, and the next split uses them again.
    struct Cell
    {
        int parent = -1;
        int firstChild = -1;
        int nChildren = 0;
        int level = 0;
        int root = 0;
        bool split = false;
    };

    // An edge, from one point to another, on the surface of a cell between two of its children.
    struct Seam
    {
        int low, high, from, to;
    };

    // Two faces of a coarse starting cell that meet at a hanging column.
    struct Jump
    {
        int cell, column;
        std::array<int, 2> halves;
    };

    std::vector<Jump> findJumps(const std::vector<int>& thinPatches) const;
    bool assignLevels(const std::vector<Jump>& jumps);
    void adoptJumps(const std::vector<int>& thinPatches);
    void findColumns(const Polyhedra& root, const std::vector<int>& thinPatches);
    int addPoint(const std::vector<int>& parents, int column);
    int addFace(const std::vector<int>& corners, int parent, int anchor);
    int midpoint(int a, int b);
    void splitFace(int face, int centreColumn);
    void collectSeams(int face, int side, std::vector<Seam>& seams) const;
    void splitCell(int cell);

    std::vector<int> leafCells() const;
    std::vector<int> deepestAtPoints(const std::vector<int>& leaves,
                                     const std::vector<std::uint8_t>& extra) const;
    void appendEdge(int a, int b, const std::vector<int>& deepest, int level,
                    std::vector<int>& outline) const;

    template <class Visit>
    void eachCorner(int cell, Visit&& visit) const
    {
        for (int face : cellFaces_[cell])
        {
            for (int point : corners_[face])
            {
                visit(point);
            }
        }
    }

    static std::uint64_t key(int a, int b)
    {
        return a < b ? std::uint64_t(a) << 32 | std::uint64_t(b) : key(b, a);
    }

    int nRootPoints_;
    int nRootCells_;
    int nPatches_;
    bool thin_ = false;
    std::vector<int> rootPatch_; // of each root face; -1 for internal ones

    std::vector<Point> points_;
    Lists pointParents_;      // of each new point, which is their mean
    std::vector<int> column_; // points joined across a thin direction share a column
    int nColumns_ = 0;
    std::unordered_map<std::uint64_t, int> midpoints_;
    std::unordered_map<std::uint64_t, int> midColumns_;

    std::vector<Face> faces_;
    Lists corners_;
    std::vector<Cell> cells_;
    Lists cellFaces_;
};

} // namespace foamadapt

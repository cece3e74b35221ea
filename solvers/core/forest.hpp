// Refinement and coarsening of polyhedra: a forest of trees, one rooted in each starting cell.
//
// A split gives a cell one child for each of its corners. Edges across a thin direction (between
// empty or wedge faces) and off a wall that keeps its height are frozen, and never cut. In 2D a
// triangle gives four triangles. No split leaves cells that share a corner two levels apart.
//
// Splits in one direction (directional.cpp) come between the starting cells and the trees. The
// cells that they leave, on which the trees grow, are the trunks.
#pragma once

#include "prisms.hpp"
#include "splitter.hpp"

#include <cstdint>
#include <limits>

namespace foamadapt
{

struct PatchRole
{
    int thin;        // empty or wedge
    int keepsHeight; // its cells are only split parallel to it
    int partner;     // the other half of a cyclic, or -1
};

// The leaves of a forest as a mesh. Its numbering depends only on which cells are split.
struct Leaves
{
    Polyhedra mesh;
    std::vector<int> level;       // of each cell, with the starting mesh's own levels
    std::vector<int> sheetSplits; // of each cell: the most in any one direction
    std::vector<int> rootCell;    // of each cell
    std::vector<int> rootFace;    // of each face; -1 inside a root cell
    std::vector<int> faceLabel;   // of each face of the forest; -1 if the mesh lacks it
    std::vector<int> pointIds;    // of each point, in the forest's own numbering
};

// How urgent it is that each leaf be split, and that it not be merged; 0 for not at all.
struct Requests
{
    std::vector<int> split, keep;
};

// The leaves to split and to merge. It is `capped` if the budget left requests unmet.
struct Choice
{
    std::vector<std::uint8_t> split, merge;
    bool capped = false;
};

// The cells or faces of two meshes fall into groups that cover the same space. Each is given the
// first old member of its group; -1 if the other mesh has nothing there.
struct Kinship
{
    std::vector<int> before, after;
};

// Three for each leaf, as `Prism` orders them. A triangle's two are one sheet.
struct Directions
{
    std::vector<int> sheet;  // -1 where it cannot be split
    std::vector<int> splits; // since the starting cell
    std::vector<Point> axes;
    std::vector<char> ends; // of each sheet: would splitting it leave hanging points?
};

// The length of the part of a history that tells of sheets.
std::size_t sheetBytes(const std::vector<std::uint8_t>& history);

// The face of `coarse` that each face of `fine` lies in, or -1, given the same for their `cells`.
std::vector<int> enclosingFaces(const Leaves& fine, const Leaves& coarse,
                                const std::vector<int>& cells);

class Forest
{
public:
    enum Mark : std::uint8_t
    {
        unmarked,
        marked,
        held
    };

    Forest(const Polyhedra& root, std::vector<PatchRole> roles);

    // Splits the marked leaves, and those that 2:1 balance needs, unless that needs a held one.
    // Returns the old leaf that each new leaf lies in.
    std::vector<int> refine(std::vector<std::uint8_t> marks);

    // Merges each family whose members are all marked leaves, where 2:1 balance allows.
    // Returns the new leaf that each old leaf lies in.
    std::vector<int> coarsen(const std::vector<std::uint8_t>& marks);

    // Meets the most urgent requests that, with all that 2:1 balance adds, leave at most `most`
    // leaves. Leaves with the same label in `stacks`, which may be empty, change together.
    Choice choose(Requests requests, const std::vector<int>& stacks, long most) const;

    Directions directions();

    // These two make an unsplit forest into a changed copy of `old`. They return the coarser one's
    // leaf that each leaf of the finer lies in.
    // The first splits each leaf's trunk in the directions of the leaf's mask. The second merges
    // each sheet whose cells are all marked and have not been split since.
    std::vector<int> splitSheets(Forest& old, const std::vector<std::uint8_t>& masks);
    std::vector<int> mergeSheets(Forest& old, const std::vector<std::uint8_t>& marks);

    // The leaf of another forest that holds the middle of each leaf.
    std::vector<int> enclosingCells(Forest& coarse);

    // One flag for each cell of the trees in depth-first order: is it split? If sheets are split,
    // the format's number 2 comes first, and then for each round 8 plus the mask of each trunk.
    std::vector<std::uint8_t> history() const;

    // Repeats a history. Throws if it does not fit the root mesh.
    void replay(const std::vector<std::uint8_t>& history);

    Leaves leaves();

    // The face of `coarse` that each face of `fine` lies in, or -1. Both are this forest's.
    std::vector<int> enclosingFaces(const Leaves& fine, const Leaves& coarse) const;

    // The same for two meshes of which each may be the finer in places.
    Kinship relateFaces(const Leaves& before, const Leaves& after) const;

    std::vector<int> rootLevels() const;

    // The cells that the forest holds, with those that a merge has left behind.
    std::size_t stored() const { return cells_.size(); }

    // Points that are each other's image across a cyclic.
    const std::vector<std::pair<int, int>>& pointTwins() const { return s_.pointTwins; }

    // Of each point after the root's, which is their mean.
    const Lists& pointParents() const { return s_.pointParents; }

private:
    static constexpr int none = std::numeric_limits<int>::min();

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

    // A face of the leaves' mesh. It is flipped if its owner is in front of it.
    struct Link
    {
        int owner, neighbour, face;
        bool flip;
    };

    // The trunks at some time, and the directions in which each was then split.
    using Masks = std::vector<std::uint8_t>;
    struct Round
    {
        std::vector<int> trunks;
        Masks masks;
        std::vector<std::pair<int, int>> ends; // a starting cell, and a sheet that ends in it
    };
    class Classes;

    void pairCyclics(const Polyhedra& root);
    void pairBaffles(Lists& outlines);
    void adoptHanging(const Lists& outlines);
    void freezeThin();
    void freezeWalls();
    void inferLevels(const Polyhedra& root);

    void findPrisms();
    Classes joinEdges(const std::vector<int>& trunks, const Masks& masks) const;
    std::vector<int> classify(const std::vector<int>& trunks, const Masks& masks,
                              Classes& classes) const;
    bool canSplit(int cell, int mask) const;
    void splitTrunks(Masks masks);
    std::vector<std::uint8_t> sheetHistory() const;
    bool replaySheets(const std::vector<std::uint8_t>& bytes);
    int trunkAround(const Forest& other, int cell) const;
    int childAround(int cell, const Forest& other, int inner) const;
    void imitate(int cell, const Forest& other, int model);
    std::vector<int> trunkCells() const;

    // Of a cell that is no part of a tree.
    bool isTrunk(int cell) const
    {
        return cells_[cell].nChildren == 0 || cells_[cell].firstChild >= nFixed_;
    }

    void splitCell(int cell);
    int mostChildren(int cell) const;
    void balance(Requests& requests, const std::vector<int>& leaves,
                 const std::vector<int>& stacks) const;
    std::vector<int> leafCells() const;
    std::vector<int> highestAtPoints(const std::vector<int>& leaves,
                                     const std::vector<int>& values) const;
    std::vector<Link> findLinks(const std::vector<int>& leaves, std::vector<int>& patchSizes) const;
    std::vector<char> findUsedPoints(const std::vector<Link>& links);

    // The role of a face's patch; that of no patch for an internal face.
    PatchRole role(int face) const
    {
        const int root = s_.faces[face].root;
        return root < 0 || rootPatch_[root] < 0 ? PatchRole{0, 0, -1} : roles_[rootPatch_[root]];
    }

    template <class Visit>
    void eachLeaf(int cell, Visit&& visit) const
    {
        if (!cells_[cell].split)
        {
            visit(cell);
        }
        for (int i = 0; cells_[cell].split && i < cells_[cell].nChildren; ++i)
        {
            eachLeaf(cells_[cell].firstChild + i, visit);
        }
    }

    // Visits the edges of a trunk that lie in none of the directions of a mask.
    template <class Visit>
    void eachLooseEdge(int cell, int mask, Visit&& visit) const
    {
        for (int d = 0; d < 3; ++d)
        {
            if (!(mask >> d & 1))
            {
                prisms_[cell].eachEdge(d, visit);
            }
        }
        std::vector<int> v;
        for (int k = 0; prisms_[cell].size() == 0 && k < cellFaces_[cell].size(); ++k, v.clear())
        {
            s_.appendOutline(cellFaces_[cell][k] / 2, v);
            for (std::size_t i = 0; i < v.size(); ++i)
            {
                visit(v[i], v[(i + 1) % v.size()]);
            }
        }
    }

    template <class Visit>
    void eachCorner(int cell, Visit&& visit) const
    {
        for (int face : cellFaces_[cell])
        {
            for (int point : s_.corners[face / 2])
            {
                visit(point);
            }
        }
    }

    template <class Visit>
    void eachEdge(int face, Visit&& visit) const
    {
        const Row v = s_.corners[face];
        for (int i = 0; i < v.size(); ++i)
        {
            visit(v[i], v[(i + 1) % v.size()]);
        }
    }

    // Visits the ends of each edge of a face, and the same ends on its twin.
    template <class Visit>
    void eachTwinEdge(int face, Visit&& visit) const
    {
        const Row v = s_.corners[face], w = s_.corners[s_.faces[face].twin];
        for (int i = 0, n = v.size(); i < n; ++i)
        {
            visit(v[i], v[(i + 1) % n], w[(n - i) % n], w[n - 1 - i]);
        }
    }

    int nRootPoints_;
    int nRootFaces_;
    int nRootCells_;
    std::vector<PatchRole> roles_;
    std::vector<int> rootPatch_; // of each root face; -1 for internal ones

    int nFixed_; // the starting cells and those that sheets made, which come first
    int nSheets_ = 0;
    std::vector<Prism> prisms_; // of those cells, once they are needed
    std::vector<Round> rounds_;

    Surfaces s_;
    Splitter splitter_;
    std::vector<Cell> cells_;
    Lists cellFaces_; // as 2 * face + side, where side 0 is behind the face
};

} // namespace foamadapt

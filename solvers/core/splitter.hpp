// How one cell is split.
//
// Each corner gets a child, and with it the pieces of the cell's faces that lie nearest. Corners
// joined by a frozen edge count as one. The seams between two children outline the face between
// them.
#pragma once

#include "surfaces.hpp"

namespace foamadapt
{

class Splitter
{
public:
    // Appends to `children` the faces of each child, as 2 * face + side, and returns their number.
    // Each child must touch each of the `walls`. A cell with no good split gets one child, its
    // copy.
    int split(Surfaces& surfaces, Row cellFaces, Row walls, Lists& children);

private:
    struct Piece
    {
        int face, whole, child;
    };

    // An edge of a piece, which runs round it as seen from outside the cell.
    struct Side
    {
        int from, to, piece, opposite;
    };

    // An edge between two children, which runs as the face from `low` to `high` must.
    struct Seam
    {
        int low, high, from, to;
    };

    // A face between two children. It is `open` if its seams leave a gap.
    struct Inner
    {
        int low, high;
        bool open;
    };

    bool attempt(Row walls);
    void groupCorners();
    bool isSliver() const;
    int groupAt(int point) const;
    int nearestGroup(int piece, int whole) const;
    void sharePieces();
    bool touchesAll(Row walls) const;
    bool matchSides();
    bool findSeams();
    bool traceInner();
    bool isOnePiecePerChild() const;
    void addCentre();
    bool isConvexHexahedron() const;
    bool isUnfolded();
    void commit(Lists& children);

    Surfaces* s_ = nullptr;
    bool plain_ = false;
    int nChildren_ = 0;
    int centre_ = -1;
    std::vector<int> faces_, corners_, group_, table_, ends_, outline_;
    std::vector<Piece> pieces_;
    std::vector<Side> sides_;
    std::vector<Seam> seams_;
    std::vector<Inner> inner_;
    Lists outlines_;

    struct Facet
    {
        Point centre, area;
        int child;
    };
    std::vector<Facet> facets_;
    struct Body
    {
        Point apex, moment;
        double volume;
        int nFaces;
    };
    std::vector<Body> bodies_;
};

} // namespace foamadapt

// The points, edges and faces of a forest, and how a face is split. They know nothing of cells.
#pragma once

#include "edges.hpp"
#include "polyhedra.hpp"

#include <utility>

namespace foamadapt
{

// Pieces outlive a merge, and the next split uses them again.
struct Face
{
    int parent = -1;
    int firstChild = -1;
    int nChildren = 0;
    int root = -1;      // -1 inside a root cell
    int twin = -1;      // across a cyclic or a baffle: corner 0 first, then the others backwards
    bool hangs = false; // an edge of it has a hanging point
};

// A point of an outline that lies between two others, each given by its place in the outline.
struct Hanging
{
    int before, middle, after;
};

// How nearly straight (a cosine) and how nearly midway (a fraction of the length) such a point is.
// `loose` applies only while more than four corners are left.
struct Tolerance
{
    double tight, loose, offCentre;
};

struct Surfaces
{
    bool thin = false; // 1D, 2D or a wedge
    std::vector<Point> points;
    Lists pointParents; // of each new point, which is their mean
    std::vector<std::pair<int, int>> pointTwins;
    Edges edges;
    std::vector<Face> faces;
    Lists corners; // of each face, without its hanging points

    int addPoint(Row parents);
    int addFace(Row outline, int parent, bool mayHang);
    int midpoint(int a, int b);

    // The edges that a split cuts: all that are not frozen, or those that have a new midpoint.
    enum class Cut
    {
        all,
        halved
    };

    // Gives a face, and its twin, a piece for each corner. Edges that stay join corners into one.
    void split(int face, Cut cut = Cut::all);

    // Appends a face's corners and hanging points.
    void appendOutline(int face, std::vector<int>& outline) const;
    void appendHanging(int a, int b, std::vector<int>& outline) const;

    // One list for each side of the outline that has hanging points.
    std::vector<std::vector<Hanging>> findHanging(Row outline, const Tolerance& tolerance) const;

    // The corners of a cell with these faces, each as 2 * face + side. Unless they must be `sharp`,
    // all points count that hang in no face.
    void findCorners(Row cellFaces, bool sharp, std::vector<int>& found) const;

    // Few faces and no hanging points: each point is a corner.
    bool isPlain(Row cellFaces) const;

private:
    void planPieces(int face, Cut cut);
    void addPieces(int face, Cut cut, bool mirrored);

    // The plan of a split, in places: n corners, then n midpoints, then the centre.
    std::vector<char> cut_;
    Lists plan_;
    std::vector<int> labels_, twinLabels_, piece_;
};

} // namespace foamadapt

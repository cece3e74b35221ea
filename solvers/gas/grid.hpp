// Cells and faces, and the weights of least-squares gradients on them.
#pragma once

#include "gas.hpp"
#include "linear/graph.hpp"

namespace gas
{

using namespace linear;

// The same as `_FACE` in foamadapt/flow/compressible/grid.py. Vectors lie along the mesh's resolved
// directions. The arms lead from the two cells' centres to the face's, so a cyclic face is an
// ordinary one.
struct Face
{
    int cells[2]; // the second is -1 on the boundary; such faces come last
    double area;
    Vector normal, arms[2];

    Vector span() const
    {
        return {arms[0][0] - arms[1][0], arms[0][1] - arms[1][1], arms[0][2] - arms[1][2]};
    }
};

struct Cell
{
    double volume, wallDistance;
    Vector hoop; // in a wedge, the radial direction over the radius
    Vector away; // from the wall, if this is a thin cell that lies along it; else zero
};

struct Grid
{
    Grid(int dimension, std::vector<Cell> cells, std::vector<Face> faces);

    std::vector<Cell> cells;
    std::vector<Face> faces;
    int internal; // faces

    Graph sides;   // of each cell: twice the face, plus 1 where the cell is its second
    Graph near;    // each cell and those that share a face with it
    Reals links;   // for `near`: area over distance
    Reals stretch; // of each internal face: the length of its cells over their distance
    Graph wide;    // the cells that each residual depends on, made symmetric

    // A gradient is the sum of `weights` times values over the `stencil`, which holds the cell too.
    Graph stencil;
    std::vector<Vector> offsets, weights;

private:
    void fit(int dimension);
    void widen();
};

} // namespace gas

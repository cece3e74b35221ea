// The sparse Jacobian of a finite-volume residual, by coloured differences. No OpenFOAM here.
#pragma once

#include "channel.H"

#include <functional>

namespace foamadapt
{

using Values = std::vector<double>;

// A state is `perCell` values for each cell, then one value for each face listed here.
// A residual has the same layout, and then, for each goal, that goal's share from each cell.
struct Layout
{
    int nCells = 0;
    int perCell = 0;
    std::vector<int> owner;     // of each face that has a state
    std::vector<int> neighbour; // -1 on the boundary

    int nFaces() const { return static_cast<int>(owner.size()); }
    int firstFace() const { return nCells * perCell; }
    int nStates() const { return firstFace() + nFaces(); }
};

// How far a state acts, in rings of cells round its own cell (for a face, its two cells):
// on the residuals of those cells, and on the residuals of the faces of those cells.
struct Reach
{
    int cells;
    int faces;
};

using Residual = std::function<void(const Values& state, Values& residual)>;

// Sends the Jacobian in compressed columns, and then the gradient of each goal.
// `reach` has an entry for each cell variable and, if there are face states, one for those.
// With `widen`, trial perturbations extend each reach to what the schemes really use.
// With no face states, `layout` still gives the connections and `withFaces` is false.
void sendJacobian(Channel& channel, const Layout& layout, bool withFaces, std::vector<Reach> reach,
                  bool widen, const Residual& residual, const Values& state, const Values& steps);

} // namespace foamadapt

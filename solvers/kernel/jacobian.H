// The sparse Jacobian of a finite-volume residual, by coloured differences. No OpenFOAM here.
#pragma once

#include "channel.H"

#include <array>
#include <functional>
#include <map>
#include <memory>

namespace foamadapt
{

using Values = std::vector<double>;
using Groups = std::vector<std::vector<int>>;
using Stencil = std::array<int, 4>; // the first site, the reach, and whether faces have states

// A state is `perCell` values for each cell and then, with `faceStates`, one for each face.
// A residual has the same layout, and then, for each goal, that goal's part from each cell.
struct Layout
{
    int nCells = 0;
    int perCell = 0;
    bool faceStates = false;

    // The cells of each face, owner first. A face of a cyclicAMI patch may have many.
    std::vector<int> faceStarts{0}, faceCells;

    // The groups that are perturbed together. They depend only on the mesh, and so are kept.
    std::shared_ptr<std::map<Stencil, Groups>> colours =
        std::make_shared<std::map<Stencil, Groups>>();

    int nFaces() const { return static_cast<int>(faceStarts.size()) - 1; }
    int firstFace() const { return nCells * perCell; }
    int nStates() const { return firstFace() + (faceStates ? nFaces() : 0); }
};

// How far a state acts, in rings of cells round its own cell (for a face, its cells):
// on the residuals of those cells, and on the residuals of the faces of those cells.
struct Reach
{
    int cells;
    int faces;
};

// One of several processes, which take the groups of columns in turn and leave the rest empty.
struct Share
{
    int index = 0;
    int count = 1;
    int cores = 1; // that this one may use
};

using Residual = std::function<void(const Values& state, Values& residual)>;

// Sends the Jacobian in compressed columns, and then the gradient of each goal.
// `reach` has an entry for each cell variable and, if there are face states, one for those.
// With `widen`, trial perturbations extend each reach to what the schemes really use.
void sendJacobian(Channel& channel, const Layout& layout, std::vector<Reach> reach, bool widen,
                  const Residual& residual, const Values& state, const Values& steps,
                  Share share = {});

} // namespace foamadapt

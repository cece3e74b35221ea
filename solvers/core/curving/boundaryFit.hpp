// The shape of a 3D boundary, fitted to the points of the starting mesh.
#pragma once

#include "curving.hpp"
#include "extension.hpp"
#include "smoothing.hpp"

namespace foamadapt
{

// What the starting mesh says of its boundary, for each fan of sheets.hpp.
struct BoundaryFit
{
    BoundaryFit(const CurvingInput& input, CurvingFit& fit);

    std::vector<Extension::Fan> fans; // empty if nothing is curved
    std::vector<Tensor> hessians;
    std::vector<double> reach; // how far it may move to meet the triangles; 0 if it is not on them
    std::vector<double> faceSag; // of each side face
    Smoothing smooth;            // along edges shorter than the sag, which would shear
};

} // namespace foamadapt

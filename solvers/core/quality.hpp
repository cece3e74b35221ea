// The measures by which checkMesh fails a mesh, for each cell.
#pragma once

#include "polyhedra.hpp"

#include <cstdint>

namespace foamadapt
{

struct Quality
{
    std::vector<std::uint8_t> folded; // its centre is on the wrong side of one of its faces
    std::vector<float> skewness;      // the worst of its faces
    std::vector<float> slant; // the worst of its faces: one less the cosine of non-orthogonality
    std::vector<float> aspect;
    std::vector<float> stretch; // of each internal face: its length over its two centres' distance
};

// `resolved` is 1 for each axis along which cells are split, and 0 for a thin one.
Quality inspect(const Polyhedra& mesh, const Point& resolved);

} // namespace foamadapt

// Coordinates far from the origin, where their digits go into the distance and not the shape.
#pragma once

#include "../polyhedra.hpp"

namespace foamadapt
{

// The middle of some points on each axis along which they lie far out, and else 0.
Point localOrigin(const std::vector<Point>& points);

// The most by which points were rounded, as their far coordinates betray.
double writtenRounding(const std::vector<Point>& points);

// How far each of a boundary's points may be off. Files often hold six digits. A mesh may have been
// moved since, with all of them kept.
std::vector<double> pointNoise(const std::vector<Point>& points);

} // namespace foamadapt

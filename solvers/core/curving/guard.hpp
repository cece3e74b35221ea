// Compares a mesh with itself after some of its points have moved.
#pragma once

#include "algebra.hpp"

#include <cstdint>

namespace foamadapt
{

// Flags the cells that have a flagged point.
std::vector<std::uint8_t> cellsAt(const Polyhedra& mesh, const std::vector<char>& points);

class QualityGuard
{
public:
    // Only faces between cells at `moved` points count: beyond them a trial has made level jumps.
    QualityGuard(Polyhedra mesh, const std::vector<char>& moved);

    // Flags the points of the cells beside a face that has become bad, or worse if it was.
    std::vector<char> spoilt(const std::vector<Point>& points);

private:
    struct Limit
    {
        int face;
        double orthogonality, skewness, behind, ahead;
    };

    Limit rate(const Geometry& geometry, int face) const;

    Polyhedra mesh_;
    std::vector<Limit> limits_;
};

} // namespace foamadapt

// Prisms on any polygon, hexahedra among them: the cells that can be split in one direction.
#pragma once

#include "surfaces.hpp"

#include <cstdint>

namespace foamadapt
{

// Direction 0 runs from the bottom to the top. A quadrilateral base has directions 1 and 2; any
// other has only 1, which is all of its plane. A set of directions is a mask, with bit d for d.
struct Prism
{
    // With hanging points, and turning about the way to the top. Empty if the cell is no prism.
    // On a wedge's axis the first and last are one point, so that the cell counts as a hexahedron.
    std::vector<int> bottom, top;
    int directions = 0; // those in which it can be split

    // Where it lies in its starting cell: after a leading 1, the bits of each split's part.
    std::array<std::uint64_t, 3> path{1, 1, 1};
    std::array<int, 3> splits{};
    std::array<int, 3> lastSheet{-1, -1, -1}; // which made it

    int size() const { return static_cast<int>(bottom.size()); }
    bool holds(const Prism& other) const;

    // The mean edge in each direction. A triangle has its height and its base.
    std::array<Point, 3> axes(const std::vector<Point>& points) const;

    template <class Visit>
    void eachEdge(int direction, Visit&& visit) const
    {
        for (int i = 0, n = size(); i < n; ++i)
        {
            const int j = (i + 1) % n;
            if (direction == 0)
            {
                visit(bottom[i], top[i]);
            }
            else if (direction == 1 + (n == 4 && i % 2) && bottom[i] != bottom[j])
            {
                visit(bottom[i], bottom[j]);
                visit(top[i], top[j]);
            }
        }
    }
};

// `cellFaces` are as 2 * face + side.
Prism asPrism(const Surfaces& surfaces, Row cellFaces);

// Appends to `children` the faces of each child. The edges in the directions of `mask`, and no
// others, must have their midpoints.
std::vector<Prism> splitPrism(Surfaces& surfaces, const Prism& prism, int mask,
                              const std::vector<int>& cellFaces, Lists& children);

} // namespace foamadapt

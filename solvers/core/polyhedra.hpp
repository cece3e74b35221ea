// A mesh of polyhedra in OpenFOAM's face-based layout, free of OpenFOAM's types.
#pragma once

#include <array>
#include <cstddef>
#include <vector>

namespace foamadapt
{

using Point = std::array<double, 3>;

// A view of one row of a `Lists`. It dies when the lists grow.
struct Row
{
    const int* first;
    const int* last;

    const int* begin() const { return first; }
    const int* end() const { return last; }
    int size() const { return static_cast<int>(last - first); }
    int operator[](int i) const { return first[i]; }
};

// A list of lists of labels, stored end to end.
struct Lists
{
    std::vector<int> offsets{0};
    std::vector<int> values;

    int size() const { return static_cast<int>(offsets.size()) - 1; }

    Row operator[](int i) const
    {
        return {values.data() + offsets[i], values.data() + offsets[i + 1]};
    }

    template <class Range>
    void append(const Range& row)
    {
        values.insert(values.end(), row.begin(), row.end());
        offsets.push_back(static_cast<int>(values.size()));
    }
};

// Internal faces come first, then each patch's. A face's normal leaves its owner.
struct Polyhedra
{
    std::vector<Point> points;
    Lists faces;
    std::vector<int> owner;
    std::vector<int> neighbour;
    std::vector<int> patchSizes;
    int nCells = 0;
};

struct Geometry
{
    std::vector<Point> faceCentres;
    std::vector<Point> faceAreas;
    std::vector<Point> cellCentres;
    std::vector<double> cellVolumes;
};

// Centroids from fans of triangles and pyramids, which is how finite volumes see the mesh.
Geometry measure(const Polyhedra& mesh);

} // namespace foamadapt

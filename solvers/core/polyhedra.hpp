// A mesh of polyhedra in OpenFOAM's face-based layout, free of OpenFOAM's types.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <cstddef>
#include <vector>

namespace foamadapt
{

using Point = std::array<double, 3>;

inline Point operator+(const Point& a, const Point& b)
{
    return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
}
inline Point operator-(const Point& a, const Point& b)
{
    return {a[0] - b[0], a[1] - b[1], a[2] - b[2]};
}
inline Point operator*(double s, const Point& a)
{
    return {s * a[0], s * a[1], s * a[2]};
}
inline double dot(const Point& a, const Point& b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

inline Point cross(const Point& a, const Point& b)
{
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

inline double norm(const Point& a)
{
    return std::sqrt(dot(a, a));
}

// The cosine of the angle by which a path from `a` to `b` turns at `p`.
inline double straightness(const Point& a, const Point& p, const Point& b)
{
    return dot(p - a, b - p) / (norm(p - a) * norm(b - p) + 1e-300);
}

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

inline Row view(const std::vector<int>& labels)
{
    return {labels.data(), labels.data() + labels.size()};
}

// The place of a label in a range, or -1.
template <class Range>
int place(const Range& range, int label)
{
    const auto found = std::find(range.begin(), range.end(), label);
    return found == range.end() ? -1 : static_cast<int>(found - range.begin());
}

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

    void clear()
    {
        offsets.resize(1);
        values.clear();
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

void measureFace(const std::vector<Point>& points, Row face, Point& centre, Point& area);

// Centroids from fans of triangles and pyramids, which is how finite volumes see the mesh.
Geometry measure(const Polyhedra& mesh);

} // namespace foamadapt

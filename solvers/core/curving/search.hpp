// Searches among points and among triangles.
#pragma once

#include "algebra.hpp"

namespace foamadapt
{

struct Box
{
    Point low{HUGE_VAL, HUGE_VAL, HUGE_VAL}, high{-HUGE_VAL, -HUGE_VAL, -HUGE_VAL};

    void add(const Point& p);
    int longestAxis() const;
    Point outside(const Point& p) const; // how far, along each axis
};

// A k-d tree. Which of two equally near points it finds depends on how it splits, and stored meshes
// depend on that, so the rules must stay. They choose as SciPy's tree does.
class KdTree
{
public:
    enum Split
    {
        median,         // of the points' own box
        slidingMidpoint // Maneewongvatana and Mount, 1999
    };

    KdTree(std::vector<Point> points, Split rule);

    // The label of the nearest point and its distance; -1 and infinity if none is under `radius`.
    std::pair<int, double> nearest(const Point& p, double radius = HUGE_VAL) const;

    // Appends the labels of the points within `radius`.
    void within(const Point& p, double radius, std::vector<int>& found, int node = 0) const;

private:
    struct Node
    {
        int first, last, axis = -1, above = 0; // the node below the split is the next one
        double split = 0;
    };

    Box boxOf(int first, int last) const;
    void build(int first, int last, Box box, Split rule);

    std::vector<Point> points_;
    std::vector<int> order_;
    std::vector<Node> nodes_;
    Box box_;
};

// A triangulated surface in a hierarchy of bounding boxes.
class Triangles
{
public:
    using Triangle = std::array<Point, 3>;

    // `rounding` is how far the corners may be off. Lines do not slip through cracks that wide.
    Triangles(std::vector<Triangle> triangles, double rounding);

    // The vector from `p` to the nearest point.
    Point gap(const Point& p) const;

    // The least multiple of `direction` that takes `p` to the surface; NaN if it is over `reach`.
    // A triangle that the line only grazes does not count.
    double along(const Point& p, const Point& direction, double reach) const;

private:
    struct Node
    {
        Box box;
        int first, last, second = 0; // the first child is the next node; a leaf has no second
    };

    void build(int first, int last);

    std::vector<Triangle> triangles_;
    std::vector<Node> nodes_;
    double slack_;
};

} // namespace foamadapt

// The boundary of a 3D mesh as smooth sheets, which meet at feature edges.
#pragma once

#include "curving.hpp"

namespace foamadapt
{

// A fan is the faces of one sheet round one point: a point on a feature edge has two.
struct Sheets
{
    explicit Sheets(const CurvingInput& input);

    int nFans() const { return count(fanPoint); }

    // Whether all the faces of a fan are flagged.
    bool allRound(int which, const std::vector<char>& flags) const
    {
        const std::vector<int>& own = fanFaces[which];
        return std::all_of(own.begin(), own.end(), [&](int f) { return flags[f]; });
    }

    // Of each side face. A `fixed` one is never curved. `first` is its first corner.
    std::vector<Point> centres, normals;
    std::vector<char> flat, fixed;
    std::vector<int> first;

    // Of each corner of these. `edges` lead to the corner `after`.
    std::vector<int> face, point, after, fan;
    std::vector<Point> edges;

    // Of each fan.
    std::vector<int> fanPoint;
    std::vector<Point> fanNormals;
    std::vector<std::vector<int>> fanFaces;

private:
    struct Joint;
    std::vector<Joint> findJoints(const CurvingInput& input,
                                  const std::vector<double>& areas) const;
    void findFlat(const std::vector<Joint>& joints, int nPoints);
    void findFans(const std::vector<Joint>& joints);
    double turnBehind(int corner) const;
};

// The outward normal of each fan, and the Hessian of the height along it, by least squares. Where
// the points do not lie on a smooth surface, the Hessian is zero.
std::pair<std::vector<Point>, std::vector<Tensor>> fitCurvature(const Sheets& sheets,
                                                                const std::vector<Point>& points);

} // namespace foamadapt

#include "curving.hpp"

namespace foamadapt
{
namespace
{

// The rotation that best takes `a` to `b` about their means (Horn, 1987), as a quaternion.
std::pair<double, Point> bestRotation(const std::vector<Point>& a, const std::vector<Point>& b)
{
    const Point from = mean(a), to = mean(b);
    Tensor s{};
    for (int i = 0; i < count(a); ++i)
    {
        s = s + outer(a[i] - from, b[i] - to);
    }
    Square<4> n{};
    n[0][0] = s[0][0] + s[1][1] + s[2][2];
    for (int i = 0; i < 3; ++i)
    {
        n[0][i + 1] = n[i + 1][0] = s[(i + 1) % 3][(i + 2) % 3] - s[(i + 2) % 3][(i + 1) % 3];
        for (int j = 0; j < 3; ++j)
        {
            n[i + 1][j + 1] = s[i][j] + s[j][i] - (i == j) * n[0][0];
        }
    }
    const auto q = eigen(n).vectors[3];
    return {q[0], {q[1], q[2], q[3]}};
}

Point rotate(double w, const Point& axis, const Point& x)
{
    return x + 2 * cross(axis, cross(axis, x) + w * x);
}

} // namespace

std::vector<int> facesOf(const Polyhedra& mesh, int patch)
{
    std::vector<int> faces(mesh.patchSizes[patch]);
    const auto sizes = mesh.patchSizes.begin();
    std::iota(faces.begin(), faces.end(),
              std::accumulate(sizes, sizes + patch, count(mesh.neighbour)));
    return faces;
}

std::pair<std::vector<int>, std::vector<int>> CurvingInput::sideFaces() const
{
    std::vector<int> faces, patches;
    for (int patch : where(count(roles), [&](int i) { return !roles[i].thin; }))
    {
        const std::vector<int> own = facesOf(root, patch);
        faces.insert(faces.end(), own.begin(), own.end());
        patches.resize(faces.size(), patch);
    }
    return {faces, patches};
}

Curving::Curving(const CurvingInput& input)
    : faces(input.sideFaces().first), nRootPoints_(count(input.root.points)), roles_(input.roles)
{
}

void Curving::apply(const Forest& forest, Leaves& leaves, std::vector<Point>& known) const
{
    std::vector<Point>& points = leaves.mesh.points;
    known.resize(std::max(count(known), nRootPoints_));
    known.resize(nRootPoints_ + forest.pointParents().size(), {NAN, 0, 0});
    const std::vector<int>& ids = leaves.pointIds;
    const auto fresh = where(count(points), [&](int p) { return std::isnan(known[ids[p]][0]); });
    const std::vector<Point> found = displacements(forest, leaves, fresh);
    for (int i = 0; i < count(fresh); ++i)
    {
        known[ids[fresh[i]]] = found[i];
    }
    std::vector<Point> shifts = pick(known, ids);
    lift(leaves.mesh, shifts);
    matchCyclics(leaves.mesh, shifts);
    for (int p = 0; p < count(points); ++p)
    {
        points[p] += shifts[p];
    }
}

void Curving::matchCyclics(const Polyhedra& mesh, std::vector<Point>& shifts) const
{
    for (int patch : where(count(roles_), [&](int i) { return roles_[i].partner > i; }))
    {
        const auto own = facesOf(mesh, patch), twins = facesOf(mesh, roles_[patch].partner);
        if (!std::equal(own.begin(), own.end(), twins.begin(), twins.end(),
                        [&](int f, int g) { return mesh.faces[f].size() == mesh.faces[g].size(); }))
        {
            continue;
        }
        std::vector<int> here, there;
        for (int i = 0; i < count(own); ++i)
        {
            // A face's twin starts at the same point, and runs the other way.
            const Row v = mesh.faces[own[i]], w = mesh.faces[twins[i]];
            for (int k = 0, n = v.size(); k < n; ++k)
            {
                here.push_back(v[k]);
                there.push_back(w[(n - k) % n]);
            }
        }
        const auto [w, axis] = bestRotation(pick(mesh.points, here), pick(mesh.points, there));
        const std::vector<Point> one = pick(shifts, here), other = pick(shifts, there);
        for (int i = 0; i < count(here); ++i)
        {
            shifts[here[i]] = 0.5 * (one[i] + rotate(-w, axis, other[i]));
        }
        const std::vector<Point> means = pick(shifts, here);
        for (int i = 0; i < count(here); ++i)
        {
            shifts[there[i]] = rotate(w, axis, means[i]);
        }
    }
}

CurvingFit fitCurving(const CurvingInput& input)
{
    const double dimension = dot(input.resolved, input.resolved);
    return dimension == 3   ? fitSolid(input)
           : dimension == 2 ? fitPlanar(input)
                            : CurvingFit{nullptr, input.root.points, {}};
}

} // namespace foamadapt

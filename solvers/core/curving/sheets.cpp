#include "sheets.hpp"
#include "../whole.hpp"
#include "rounding.hpp"

#include <map>

namespace foamadapt
{

// An edge between the faces `f` and `g`. It starts at the corner `one` in f, and at `two` in g.
struct Sheets::Joint
{
    int one, two, f, g;
    double turn;
    bool level;
};

Sheets::Sheets(const CurvingInput& input)
{
    const Polyhedra& mesh = input.root;
    const auto [faces, patches] = input.sideFaces();
    std::vector<double> areas;
    for (int f = 0; f < count(faces); ++f)
    {
        const Row v = mesh.faces[faces[f]];
        Point area;
        measureFace(mesh.points, v, centres.emplace_back(), area);
        normals.push_back(unit(area));
        areas.push_back(norm(area));
        const PatchShape shape = input.shapes[patches[f]];
        fixed.push_back(shape == PatchShape::constraint || shape == PatchShape::straight);
        first.push_back(count(point));
        for (int i = 0, n = v.size(); i < n; ++i)
        {
            face.push_back(f);
            point.push_back(v[i]);
            after.push_back(first[f] + (i + 1) % n);
            edges.push_back(mesh.points[v[(i + 1) % n]] - mesh.points[v[i]]);
        }
    }
    first.push_back(count(point));

    std::vector<Joint> joints = findJoints(input, areas);
    findFlat(joints, count(mesh.points));
    std::vector<Joint> smooth;
    std::copy_if(joints.begin(), joints.end(), std::back_inserter(smooth), [&](const Joint& j)
                 { return !(flat[j.f] || flat[j.g]) || j.level || fixed[j.f]; });
    findFans(smooth);

    std::vector<double> nearby(point.size());
    for (const Joint& j : joints)
    {
        raise(nearby[std::min(j.one, j.two)], turnBehind(j.one));
    }
    const auto kink = [&](const Joint& j)
    { return j.turn > std::max(kinkRatio * nearby[std::min(j.one, j.two)], degree); };
    smooth.erase(std::remove_if(smooth.begin(), smooth.end(), kink), smooth.end());
    findFans(smooth);
}

// Both ways round, and without those that are sharp or that border a constraint.
std::vector<Sheets::Joint> Sheets::findJoints(const CurvingInput& input,
                                              const std::vector<double>& areas) const
{
    const std::vector<int> patches = input.sideFaces().second;
    const auto apart = [&](int f) { return input.shapes[patches[f]] != PatchShape::free; };
    const std::vector<double> noise = pointNoise(pick(input.root.points, point));
    std::multimap<std::pair<int, int>, int> corners;
    for (int c = 0; c < count(point); ++c)
    {
        corners.insert({{point[c], point[after[c]]}, c});
    }
    std::vector<Joint> joints;
    for (int c = 0; c < count(point); ++c)
    {
        for (auto [twin, end] = corners.equal_range({point[after[c]], point[c]}); twin != end;
             ++twin)
        {
            const int f = face[c], g = face[twin->second];
            const double turn = 2 * std::asin(std::min(norm(normals[f] - normals[g]) / 2, 1.0));
            if (turn < featureAngle && (patches[f] == patches[g] || !(apart(f) || apart(g))))
            {
                // Rounded points make a flat slanted wall turn a little.
                const double length = norm(edges[c]);
                const double width = std::min(std::min(areas[f], areas[g]) / length, length);
                const double chance = std::min(2 * noise[c] / width, 1e-3) + 1e-9;
                joints.push_back({c, twin->second, f, g, turn, turn < chance});
            }
        }
    }
    return joints;
}

// A flat wall holds a point with only level edges round it. A cylinder's strips do not.
void Sheets::findFlat(const std::vector<Joint>& joints, int nPoints)
{
    std::vector<char> level(point.size()), rough(nPoints), holds(fixed.size());
    std::vector<std::pair<int, int>> pairs;
    for (const Joint& j : joints)
    {
        if (j.level)
        {
            level[j.one] = true;
            pairs.emplace_back(j.f, j.g);
        }
    }
    const std::vector<int> plane = tieUp(count(fixed), pairs);
    for (int c = 0; c < count(point); ++c)
    {
        rough[point[c]] |= !level[c];
    }
    for (int c = 0; c < count(point); ++c)
    {
        holds[plane[face[c]]] |= !rough[point[c]];
    }
    for (int f = 0; f < count(fixed); ++f)
    {
        flat.push_back(holds[plane[f]] || fixed[f]);
    }
}

void Sheets::findFans(const std::vector<Joint>& joints)
{
    std::vector<std::pair<int, int>> pairs;
    for (const Joint& j : joints)
    {
        pairs.emplace_back(j.one, after[j.two]);
    }
    fan = tieUp(count(point), pairs);
    fanPoint.clear(), fanFaces.clear(), fanNormals.clear();
    for (int c = 0; c < count(point); ++c)
    {
        const bool fresh = fan[c] == c;
        fan[c] = fresh ? nFans() : fan[fan[c]];
        if (fresh)
        {
            fanPoint.push_back(point[c]), fanFaces.emplace_back(), fanNormals.emplace_back();
        }
        fanFaces[fan[c]].push_back(face[c]);
        fanNormals[fan[c]] += normals[face[c]];
    }
    std::transform(fanNormals.begin(), fanNormals.end(), fanNormals.begin(), unit);
}

// How much the boundary turns about the edge from a corner, at the far side of its face.
double Sheets::turnBehind(int corner) const
{
    const int f = face[corner];
    const Point across = cross(unit(edges[corner]), normals[f]);
    double most = 0;
    for (int c = after[after[corner]]; c != corner; c = after[c])
    {
        // A triangle in a corner of its sheet has nothing behind it to tell by.
        const bool alone = fanFaces[fan[c]].size() == 1 && first[f + 1] - first[f] == 3;
        raise(most, alone ? 2 : 2 * std::abs(dot(fanNormals[fan[c]], across)));
    }
    return most;
}

} // namespace foamadapt

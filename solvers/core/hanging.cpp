// Tells corners from hanging points, by shape alone: a mesh's level files may be stale.
//
// A square with a hanging point is a pentagon. Split as one, it would give five children, one of
// them with a flat corner for ever.
#include "surfaces.hpp"

#include <iterator>

namespace foamadapt
{
namespace
{

constexpr double straightEdge = 0.82; // 35 degrees: snapping curves the sides of a hexahedron
constexpr double flatSide = 0.94;     // 20 degrees

// Halves the run of straight points between two places again and again. False if one is off centre.
bool bisect(const std::vector<double>& along, int first, int last, double offCentre,
            std::vector<Hanging>& found)
{
    if (last - first < 2)
    {
        return true;
    }
    const auto miss = [&](int i)
    { return std::abs((along[i] - along[first]) / (along[last] - along[first]) - 0.5); };
    int best = first + 1;
    for (int i = best; i < last; ++i)
    {
        best = miss(i) < miss(best) ? i : best;
    }
    found.push_back({first, best, last});
    return miss(best) < offCentre && bisect(along, first, best, offCentre, found) &&
           bisect(along, best, last, offCentre, found);
}

} // namespace

std::vector<std::vector<Hanging>> Surfaces::findHanging(Row v, const Tolerance& tolerance) const
{
    const int n = v.size();
    const auto at = [&](int i) -> const Point& { return points[v[(i + n) % n]]; };
    std::vector<std::pair<double, int>> candidates;
    for (int i = 0; n > 3 && i < n; ++i)
    {
        const double cosine = straightness(at(i - 1), at(i), at(i + 1));
        if (cosine > (n > 4 ? tolerance.loose : tolerance.tight))
        {
            candidates.emplace_back(-cosine, i);
        }
    }
    if (candidates.empty())
    {
        return {};
    }
    std::sort(candidates.begin(), candidates.end());
    std::vector<char> straight(n);
    int left = n;
    for (const auto& [minusCosine, i] : candidates)
    {
        left -= straight[i] = left > (-minusCosine > tolerance.tight ? 3 : 4);
    }

    std::vector<double> along(2 * n);
    for (int i = 1; i < 2 * n; ++i)
    {
        along[i] = along[i - 1] + norm(at(i) - at(i - 1));
    }
    std::vector<std::vector<Hanging>> sides;
    for (int first = 0; first < n; ++first)
    {
        int last = first + 1;
        while (!straight[first] && straight[last % n])
        {
            ++last;
        }
        std::vector<Hanging> side;
        if (last > first + 1 && bisect(along, first, last, tolerance.offCentre, side))
        {
            for (Hanging& h : side)
            {
                h = {h.before % n, h.middle % n, h.after % n};
            }
            sides.push_back(side);
        }
    }
    return sides;
}

bool Surfaces::isPlain(Row cellFaces) const
{
    return cellFaces.size() <= 6 &&
           std::none_of(cellFaces.begin(), cellFaces.end(),
                        [&](int f) { return faces[f / 2].hangs || corners[f / 2].size() > 4; });
}

void Surfaces::findCorners(Row cellFaces, bool sharp, std::vector<int>& found) const
{
    found.clear();
    for (int f : cellFaces)
    {
        for (int p : corners[f / 2])
        {
            if (place(found, p) < 0)
            {
                found.push_back(p);
            }
        }
    }
    if (isPlain(cellFaces))
    {
        return;
    }

    // Each face at a point gives it one edge and one normal.
    struct Spoke
    {
        int point, next;
        Point normal;
    };
    std::vector<Spoke> spokes;
    std::vector<int> hanging;
    for (int f : cellFaces)
    {
        const Row v = corners[f / 2];
        Point centre, area;
        measureFace(points, v, centre, area);
        const int n = v.size();
        for (int i = 0; i < n; ++i)
        {
            appendHanging(v[i], v[(i + 1) % n], hanging);
            spokes.push_back({v[i], v[(i + (f % 2 ? n - 1 : 1)) % n],
                              ((f % 2 ? -1 : 1) / (norm(area) + 1e-300)) * area});
        }
    }
    std::vector<Spoke> own;
    const auto isBlunt = [&](int p)
    {
        own.clear();
        std::copy_if(spokes.begin(), spokes.end(), std::back_inserter(own),
                     [&](const Spoke& s) { return s.point == p; });
        bool flat = true;
        for (const Spoke& a : own)
        {
            for (const Spoke& b : own)
            {
                flat = flat && dot(a.normal, b.normal) > flatSide;
                if (straightness(points[a.next], points[p], points[b.next]) > straightEdge &&
                    own.size() > 3)
                {
                    return true;
                }
            }
        }
        return flat || own.size() < 3;
    };
    const auto isNoCorner = [&](int p)
    { return place(hanging, p) >= 0 || (sharp && !thin && isBlunt(p)); };
    found.erase(std::remove_if(found.begin(), found.end(), isNoCorner), found.end());
}

} // namespace foamadapt

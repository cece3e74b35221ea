#include "prisms.hpp"

#include <iterator>

namespace foamadapt
{
namespace
{

using Outline = std::vector<int>;

// The same for any order of the points.
std::uint64_t fingerprint(const Outline& outline)
{
    std::uint64_t sum = 0;
    for (int p : outline)
    {
        std::uint64_t x = (std::uint64_t(p) + 1) * 0x9e3779b97f4a7c15U;
        x = (x ^ x >> 30) * 0xbf58476d1ce4e5b9U;
        x = (x ^ x >> 27) * 0x94d049bb133111ebU;
        sum += x ^ x >> 31;
    }
    return sum;
}

// Some faces, as 2 * face + side, to be found by their points.
class Pool
{
public:
    explicit Pool(const Surfaces& surfaces) : s_(surfaces) {}

    void add(int sided)
    {
        outline_.clear();
        s_.appendOutline(sided / 2, outline_);
        faces_.emplace_back(fingerprint(outline_), sided);
    }

    int find(const Outline& outline) const
    {
        const std::uint64_t key = fingerprint(outline);
        const auto found = std::find_if(faces_.begin(), faces_.end(),
                                        [&](const auto& face) { return face.first == key; });
        return found == faces_.end() ? -1 : found->second;
    }

private:
    const Surfaces& s_;
    Outline outline_;
    std::vector<std::pair<std::uint64_t, int>> faces_;
};

// Visits the outline of each face, with its normal outwards.
template <class Visit>
void eachFace(const Prism& prism, Visit&& visit)
{
    Outline v;
    const auto emit = [&]
    {
        v.erase(std::unique(v.begin(), v.end()), v.end());
        v.resize(v.size() - (v.front() == v.back()));
        if (v.size() > 2)
        {
            visit(v);
        }
    };
    v.assign(prism.bottom.rbegin(), prism.bottom.rend());
    emit();
    v = prism.top;
    emit();
    for (int i = 0, n = prism.size(); i < n; ++i)
    {
        v = {prism.bottom[i], prism.bottom[(i + 1) % n], prism.top[(i + 1) % n], prism.top[i]};
        emit();
    }
}

// The parts of a base, in places: n corners, then n midpoints, then the centre.
std::vector<Outline> planParts(int n, int mask)
{
    if (n == 3 && mask & 2)
    {
        return {{0, 3, 5}, {3, 1, 4}, {5, 4, 2}, {3, 4, 5}};
    }
    switch (mask / 2)
    {
    case 1:
        return {{0, 4, 6, 3}, {4, 1, 2, 6}};
    case 2:
        return {{0, 1, 5, 7}, {7, 5, 2, 3}};
    case 3:
        return {{0, 4, 8, 7}, {4, 1, 5, 8}, {7, 8, 6, 3}, {8, 5, 2, 6}};
    }
    Outline whole;
    for (int i = 0; i < n; ++i)
    {
        whole.push_back(i);
    }
    return {whole};
}

// The points at the places of `planParts`, on each level from the bottom to the top.
std::vector<Outline> findLevels(Surfaces& s, const Prism& prism, int mask,
                                const std::vector<int>& cellFaces)
{
    const int n = prism.size();
    const auto middle = [&](int a, int b)
    {
        const Edge* edge = s.edges.find(a, b);
        return edge ? edge->middle : -1;
    };
    // Of the face with this diagonal, if that is split in four.
    const auto centre = [&](int a, int c)
    {
        for (int sided : cellFaces)
        {
            const Row v = s.corners[sided / 2];
            const Face& face = s.faces[sided / 2];
            if (face.nChildren == 4 && v.size() == 4 && place(v, a) >= 0 && place(v, c) >= 0)
            {
                return s.corners[face.firstChild][2];
            }
        }
        return -1;
    };
    std::vector<Outline> levels{prism.bottom, prism.top};
    for (Outline& level : levels)
    {
        for (int i = 0; i < n; ++i)
        {
            level.push_back(middle(level[i], level[(i + 1) % n]));
        }
        level.push_back(centre(level[0], level[2]));
    }
    if (mask & 1)
    {
        Outline level(2 * n + 1, -1), corners = prism.bottom;
        for (int i = 0; i < n; ++i)
        {
            level[i] = middle(prism.bottom[i], prism.top[i]);
            level[n + i] = centre(prism.bottom[i], prism.top[(i + 1) % n]);
        }
        corners.insert(corners.end(), prism.top.begin(), prism.top.end());
        level[2 * n] = mask == 7 ? s.addPoint(view(corners)) : -1;
        levels.insert(levels.begin() + 1, level);
    }
    return levels;
}

// Adds the face halfway up a prism, with points that hang as those of one of its ends do.
int addMiddleFace(Surfaces& s, int endFace, const Outline& end, const Outline& middle)
{
    const auto image = [&](int p) { return middle[place(end, p)]; };
    const auto hang = [&](auto&& self, int a, int b) -> void
    {
        if (const int between = s.edges.hangingPoint(a, b); between >= 0)
        {
            s.edges.hang(image(a), image(between), image(b));
            self(self, a, between);
            self(self, between, b);
        }
    };
    Outline corners;
    std::copy_if(end.begin(), end.end(), std::back_inserter(corners),
                 [&](int p) { return place(s.corners[endFace], p) >= 0; });
    for (std::size_t i = 0; i < corners.size(); ++i)
    {
        hang(hang, corners[i], corners[(i + 1) % corners.size()]);
    }
    std::transform(corners.begin(), corners.end(), corners.begin(), image);
    return s.addFace(view(corners), -1, true);
}

} // namespace

bool Prism::holds(const Prism& other) const
{
    for (int d = 0; d < 3; ++d)
    {
        std::uint64_t start = other.path[d];
        while (start > path[d])
        {
            start /= 2;
        }
        if (start != path[d])
        {
            return false;
        }
    }
    return true;
}

std::array<Point, 3> Prism::axes(const std::vector<Point>& points) const
{
    const int n = size();
    const auto at = [&](int i) { return 0.5 * (points[bottom[i]] + points[top[i]]); };
    std::array<Point, 3> found{};
    for (int i = 0; i < n; ++i)
    {
        found[0] = found[0] + (1.0 / n) * (points[top[i]] - points[bottom[i]]);
    }
    if (n == 4)
    {
        found[1] = 0.5 * (at(1) - at(0) + at(2) - at(3));
        found[2] = 0.5 * (at(3) - at(0) + at(2) - at(1));
    }
    else if (n > 0)
    {
        found[1] = at(n / 3) - at(0);
        found[2] = at(2 * n / 3) - 0.5 * (at(0) + at(n / 3));
    }
    return found;
}

Prism asPrism(const Surfaces& s, Row cellFaces)
{
    const auto isSide = [&](int f)
    { return s.corners[f / 2].size() == 4 && !s.faces[f / 2].hangs; };
    const int* odd = std::find_if_not(cellFaces.begin(), cellFaces.end(), isSide);
    const int base = odd == cellFaces.end() ? cellFaces[0] : *odd;
    Prism prism;
    s.appendOutline(base / 2, prism.bottom);
    const int n = prism.size();
    if (base % 2 == 0)
    {
        std::reverse(prism.bottom.begin(), prism.bottom.end());
    }
    prism.top.assign(n, -1);
    Pool pool(s);
    int nSides = 0;
    bool hangs = false;
    for (int sided : cellFaces)
    {
        pool.add(sided);
        hangs = hangs || s.faces[sided / 2].hangs;
        const Row v = s.corners[sided / 2];
        for (int k = 0; isSide(sided) && k < 4; ++k)
        {
            const int i = place(prism.bottom, v[k]), next = v[(k + (sided % 2 ? 1 : 3)) % 4];
            if (i >= 0 && place(prism.bottom, next) < 0)
            {
                prism.top[i] = next;
                ++nSides;
            }
        }
    }
    const auto isOwn = [&](int p)
    { return p >= 0 && std::count(prism.top.begin(), prism.top.end(), p) == 1; };
    bool fits = cellFaces.size() == n + 2 && nSides == n &&
                std::all_of(prism.top.begin(), prism.top.end(), isOwn);
    eachFace(prism, [&](const Outline& v) { fits = fits && pool.find(v) >= 0; });
    if (!fits)
    {
        return {};
    }

    const auto frozen = [&](int i)
    { return s.edges.frozen(prism.bottom[i], prism.bottom[(i + 1) % 3]); };
    if (s.thin && n == 3 && frozen(0) + frozen(1) + frozen(2) == 1)
    {
        const int axis = frozen(0) ? 2 : frozen(1) ? 0 : 1;
        for (Outline* end : {&prism.bottom, &prism.top})
        {
            std::rotate(end->begin(), end->begin() + axis, end->end());
            end->push_back(end->front());
        }
        prism.directions = 3;
        return prism;
    }
    prism.directions = hangs || n > 4 ? 1 : n == 4 ? 7 : 3;
    return prism;
}

std::vector<Prism> splitPrism(Surfaces& s, const Prism& prism, int mask,
                              const std::vector<int>& cellFaces, Lists& children)
{
    Pool pool(s);
    for (int sided : cellFaces)
    {
        s.split(sided / 2, Surfaces::Cut::halved);
        const Face& face = s.faces[sided / 2];
        for (int i = 0; i < std::max(face.nChildren, 1); ++i)
        {
            pool.add(face.nChildren ? 2 * (face.firstChild + i) + sided % 2 : sided);
        }
    }
    const std::vector<Outline> levels = findLevels(s, prism, mask, cellFaces);
    if (prism.directions == 1)
    {
        const int low = pool.find(prism.bottom) / 2, high = pool.find(prism.top) / 2;
        const bool up = s.corners[high].size() < s.corners[low].size();
        const Outline& end = up ? prism.top : prism.bottom;
        // The lower child comes first, and turns the face over for the upper one.
        pool.add(2 * addMiddleFace(s, up ? high : low, end, levels[1]));
    }
    std::array<bool, 3> frozen{true, true, true};
    for (int d = 0; d < 3; ++d)
    {
        prism.eachEdge(d, [&](int a, int b) { frozen[d] = frozen[d] && s.edges.frozen(a, b); });
    }

    std::vector<Prism> made;
    const std::vector<Outline> parts = planParts(prism.size(), mask);
    std::vector<int> faces, taken;
    for (std::size_t k = 0; k + 1 < levels.size(); ++k)
    {
        for (std::size_t part = 0; part < parts.size(); ++part)
        {
            Prism child = prism;
            for (int i = 0; i < prism.size(); ++i)
            {
                child.bottom[i] = levels[k][parts[part][i]];
                child.top[i] = levels[k + 1][parts[part][i]];
            }
            const bool triangle = prism.size() == 3;
            const std::array<std::size_t, 3> side{k, triangle ? part : part % 2,
                                                  mask & 2 ? part / 2 : part};
            for (int d = 0; d < 3; ++d)
            {
                if (mask >> d & 1)
                {
                    child.path[d] = (triangle && d ? 4 : 2) * child.path[d] + side[d];
                    ++child.splits[d];
                }
                if (frozen[d])
                {
                    child.eachEdge(d, [&](int a, int b) { s.edges.at(a, b).frozen = true; });
                }
            }
            faces.clear();
            eachFace(child,
                     [&](const Outline& v)
                     {
                         int sided = pool.find(v);
                         if (sided < 0)
                         {
                             pool.add(sided = 2 * s.addFace(view(v), -1, false));
                         }
                         faces.push_back(place(taken, sided) < 0 ? sided : sided ^ 1);
                         taken.push_back(sided);
                     });
            children.append(faces);
            made.push_back(std::move(child));
        }
    }
    return made;
}

} // namespace foamadapt

// Curving in 2D and in wedges.
#include "outline.hpp"

#include <set>
#include <utility>

namespace foamadapt
{

PlanarCurving::PlanarCurving(const CurvingInput& input, CurvingFit& fit)
    : Curving(input), outline(input), boundary_(input.boundary), shapes_(input.shapes),
      given_(faces.size(), bool(boundary_.offsets)), startGap_(faces.size()), endGap_(faces.size())
{
    for (int patch : input.sideFaces().second)
    {
        straight_.push_back(shapes_[patch] == PatchShape::straight);
    }
    for (int f : faces)
    {
        const Row v = input.root.faces[f];
        boundaryPoints_.insert(boundaryPoints_.end(), v.begin(), v.end());
    }
    if (boundary_.triangles || boundary_.gaps)
    {
        findGiven(fit);
        if (input.moveStart && !fit.missed)
        {
            moveStart(input.root, fit.points);
        }
    }
}

std::vector<Point> PlanarCurving::gaps(std::vector<Point> points) const
{
    if (boundary_.gaps)
    {
        boundary_.gaps(points);
        return points;
    }
    const Plane& plane = outline.plane;
    for (Point& p : points)
    {
        p = plane.flatten(boundary_.triangles->gap(plane.unflatten({p[0], p[1], plane.middle})));
    }
    return points;
}

void PlanarCurving::findGiven(CurvingFit& fit)
{
    std::vector<Point> middles;
    for (int e = 0; e < outline.size(); ++e)
    {
        middles.push_back(0.5 * (outline.start[e] + outline.end[e]));
    }
    middles = gaps(middles);
    startGap_ = gaps(outline.start);
    endGap_ = gaps(outline.end);
    for (int e = 0; e < outline.size(); ++e)
    {
        const double length = outline.length(e),
                     ends = std::max(norm(startGap_[e]), norm(endGap_[e]));
        given_[e] =
            !straight_[e] && ends < onSurface * length && norm(middles[e]) < nearSurface * length;
    }
    fit.missed = place(given_, 1) < 0;
    for (int e : where(outline.size(), [&](int i) { return given_[i] || fit.missed; }))
    {
        fit.sizes.push_back(outline.length(e));
    }
}

// Each point follows the nearest end of an edge on the true boundary, within half that edge.
void PlanarCurving::moveStart(const Polyhedra& root, std::vector<Point>& points)
{
    std::vector<Point> anchors, moves;
    std::vector<double> reach;
    std::set<Point> others; // the rest of the boundary stays where it is
    for (const auto& [ends, gap] :
         {std::tie(outline.start, startGap_), std::tie(outline.end, endGap_)})
    {
        for (int e = 0; e < outline.size(); ++e)
        {
            if (!given_[e])
            {
                others.insert(ends[e]);
                continue;
            }
            anchors.push_back(ends[e]);
            moves.push_back(std::exchange(gap[e], {}));
            reach.push_back(outline.length(e) / 2);
        }
    }
    const KdTree tree(anchors, KdTree::median);
    const double furthest = *std::max_element(reach.begin(), reach.end());
    const auto move = [&](const Point& p)
    {
        const auto [i, distance] = tree.nearest(p, furthest);
        const bool stays = i < 0 || (distance > 0 && others.count(p));
        return stays ? Point{} : std::max(1 - distance / reach[i], 0.0) * moves[i];
    };
    for (int e = 0; e < outline.size(); ++e)
    {
        outline.start[e] += move(outline.start[e]);
        outline.end[e] += move(outline.end[e]);
    }
    std::vector<Point> shifts;
    for (const Point& p : points)
    {
        shifts.push_back(move(outline.plane.flatten(p)));
    }
    lift(root, shifts);
    for (int p = 0; p < count(points); ++p)
    {
        points[p] += shifts[p];
    }
}

std::vector<Point> PlanarCurving::offsets(const std::vector<int>& edges,
                                          const std::vector<double>& t) const
{
    std::vector<Point> found(edges.size()), exact;
    std::vector<int> rows;
    for (int i = 0; i < count(edges); ++i)
    {
        const int e = edges[i];
        const Point &start = outline.start.at(e), &end = outline.end[e];
        if (given_[e])
        {
            rows.push_back(i);
            exact.push_back(boundary_.offsets ? Point{t[i], 0, 0} : start + t[i] * (end - start));
        }
        else if (!straight_[e])
        {
            found[i] = outline.offset(e, t[i]);
        }
    }
    if (!rows.empty())
    {
        boundary_.offsets ? boundary_.offsets(pick(edges, rows), exact) : void(exact = gaps(exact));
    }
    for (int k = 0; k < count(rows); ++k)
    {
        const int i = rows[k], e = edges[i];
        found[i] = exact[k] - (1 - t[i]) * startGap_[e] - t[i] * endGap_[e];
    }
    return found;
}

const std::vector<double>& PlanarCurving::sag() const
{
    const std::lock_guard<std::recursive_mutex> lock(mutex_);
    if (sag_.empty())
    {
        std::vector<double> sag(faces.size());
        const std::vector<int> every = where(count(faces), [](int) { return true; });
        for (double t : {0.25, 0.5, 0.75})
        {
            const std::vector<Point> found = offsets(every, std::vector<double>(faces.size(), t));
            for (int e : every)
            {
                raise(sag[e], norm(found[e]));
            }
        }
        sag_ = std::move(sag);
    }
    return sag_;
}

std::vector<Point> PlanarCurving::inside(const std::vector<Point>& points, double reach) const
{
    const std::vector<double>& sag = this->sag();
    const auto curved = where(count(sag), [&](int e) { return sag[e] > 1e-9 * outline.length(e); });
    std::vector<Point> shifts(points.size());
    if (curved.empty())
    {
        return shifts;
    }
    const KdTree tree(points, KdTree::slidingMidpoint);
    std::vector<int> edges, moved, near;
    std::vector<double> t, fade;
    for (int e : curved)
    {
        const double length = outline.length(e), depth = std::max(length / 2, 6 * sag[e]);
        const Point tangent = outline.tangent(e), inward = outline.inward(e);
        near.clear();
        tree.within(0.5 * (outline.start[e] + outline.end[e] + depth * inward),
                    std::hypot(length, depth) / 2, near);
        for (int p : near)
        {
            const Point arm = points[p] - outline.start[e];
            const double along = dot(arm, tangent) / length, height = dot(arm, inward) / depth;
            if (along > 0 && along < 1 && height > -reach && height < 1)
            {
                edges.push_back(e);
                moved.push_back(p);
                t.push_back(along);
                fade.push_back(1 - std::max(height, 0.0));
            }
        }
    }
    const std::vector<Point> found = offsets(edges, t);
    for (int i = 0; i < count(moved); ++i)
    {
        shifts[moved[i]] += fade[i] * found[i];
    }
    return shifts;
}

std::vector<Point> PlanarCurving::displacements(const Forest& forest, const Leaves& leaves,
                                                const std::vector<int>& points) const
{
    const Polyhedra& mesh = leaves.mesh;
    std::vector<Point> flat(mesh.points.size());
    std::transform(mesh.points.begin(), mesh.points.end(), flat.begin(),
                   [&](const Point& p) { return outline.plane.flatten(p); });
    // Starting points stay, so their displacements are taken from those of the points between.
    if (const std::lock_guard<std::recursive_mutex> lock(mutex_); atStart_.empty())
    {
        atStart_ = inside({flat.begin(), flat.begin() + nRootPoints_});
        for (int p : boundaryPoints_)
        {
            atStart_[p] = {};
        }
    }
    const std::vector<Point> due = interpolate(forest, atStart_);

    std::vector<int> edgeOf(flat.size(), -1);
    for (int patch : where(count(roles_), [&](int i) { return !roles_[i].thin; }))
    {
        for (int f : facesOf(mesh, patch))
        {
            const auto root = std::lower_bound(faces.begin(), faces.end(), leaves.rootFace[f]);
            for (int p : mesh.faces[f])
            {
                edgeOf[p] = static_cast<int>(root - faces.begin());
            }
        }
    }
    std::vector<Point> shifts = inside(pick(flat, points));
    std::vector<int> rows, edges;
    std::vector<double> t;
    for (int i = 0; i < count(points); ++i)
    {
        shifts[i] = shifts[i] - due[leaves.pointIds[points[i]]];
        if (const int e = edgeOf[points[i]]; e >= 0)
        {
            const double along = dot(flat[points[i]] - outline.start[e], outline.tangent(e));
            rows.push_back(i);
            edges.push_back(e);
            t.push_back(std::clamp(along / outline.length(e), 0.0, 1.0));
        }
    }
    const std::vector<Point> found = offsets(edges, t);
    for (int k = 0; k < count(rows); ++k)
    {
        shifts[rows[k]] = found[k];
    }
    return shifts;
}

// In a wedge, points stay on its two sides and on its axis.
void PlanarCurving::lift(const Polyhedra& mesh, std::vector<Point>& shifts) const
{
    const Plane& plane = outline.plane;
    for (Point& shift : shifts)
    {
        shift = plane.unflatten(shift);
    }
    const auto sides = where(count(shapes_), [&](int i)
                             { return shapes_[i] == PatchShape::wedge && mesh.patchSizes[i]; });
    if (sides.empty())
    {
        return;
    }
    std::vector<Point> side;
    for (int f : facesOf(mesh, sides[0]))
    {
        for (int p : mesh.faces[f])
        {
            side.push_back(mesh.points[p]);
        }
    }
    const Point centre = mean(side);
    Tensor moments{};
    for (const Point& p : side)
    {
        moments = moments + outer(p - centre, p - centre);
    }
    const Point normal = eigen(moments).vectors[0], tilt = plane.unflatten(plane.flatten(normal));
    const double slope = norm(tilt) / std::abs(normal[plane.across]);
    const double facing = (plane.middle - centre[plane.across]) * normal[plane.across];
    const Point outwards = std::copysign(1.0, facing) * unit(tilt);
    for (int p = 0; p < count(shifts); ++p)
    {
        const double depth = mesh.points[p][plane.across] - plane.middle;
        const double radial = dot(shifts[p], outwards);
        shifts[p] += std::abs(depth) < plane.slack
                         ? -radial * outwards
                         : plane.unflatten({0, 0, std::copysign(slope, depth) * radial});
    }
}

CurvingFit fitPlanar(const CurvingInput& input)
{
    CurvingFit fit{nullptr, input.root.points, {}};
    fit.curving = std::make_shared<PlanarCurving>(input, fit);
    return fit;
}

} // namespace foamadapt

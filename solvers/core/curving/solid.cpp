// Curving in 3D.
//
// A new point is a mean of starting points, x = sum w_j x_j. On a surface with the normal n and the
// Hessian H, it then lies off by n H : sum w_j (x_j - x)(x_j - x) / 2. Starting points near the
// boundary inherit n H from it.
#include "boundaryFit.hpp"
#include "guard.hpp"

namespace foamadapt
{
namespace
{

constexpr int nHalvings = 2, nTrials = 12;

class SolidCurving : public Curving
{
public:
    SolidCurving(const CurvingInput& input, BoundaryFit fit)
        : Curving(input), fit_(std::move(fit)), extension_(input.root.points, fit_.fans),
          points_(input.root.points), moved_(points_.size()), trust_(fit_.fans.size(), 1)
    {
        for (int p : extension_.near)
        {
            moved_[p] = true;
        }
        const auto following = where(count(trust_), [&](int i) { return fit_.reach[i] > 0; });
        if (!following.empty())
        {
            surface_ = input.boundary.triangles;
            feet_ = extension_.nearest(points_, extension_.near, following);
            directions_ = followingDirections();
            reach_.resize(points_.size());
            for (int i : following)
            {
                raise(reach_[fit_.fans[i].point], fit_.reach[i]);
            }
            measureGaps();
        }
    }

    const std::vector<double>& sag() const override { return fit_.faceSag; }

    Point at(const Weights& weights) const override
    {
        const auto [place, shift] = ontoFit(weights);
        return place + shift + (surface_ ? ontoSurface(weights) : Point{});
    }

    double eased() const override
    {
        const auto moving = where(count(trust_), [&](int i) { return fit_.fans[i].moving; });
        const auto less = [&](int i) { return trust_[i] < 1; };
        return 1.0 * std::count_if(moving.begin(), moving.end(), less) / count(moving);
    }

    // Puts the starting points on the triangles, unless that spoils a cell. Returns them.
    const std::vector<Point>& moveStart(const Polyhedra& root)
    {
        if (surface_)
        {
            std::vector<Point> points(points_.size());
            for (int i = 0; i < count(feet_); ++i)
            {
                const auto [fan, weight] = feet_[i];
                points[extension_.near[i]] = weight * gaps_[fit_.fans[fan].point] * directions_[i];
            }
            matchCyclics(root, points);
            for (int p = 0; p < count(points); ++p)
            {
                points[p] += points_[p];
            }
            if (place(QualityGuard(root, moved_).spoilt(points), 1) < 0)
            {
                points_ = std::move(points);
                measureGaps();
            }
        }
        return points_;
    }

    // Tries the curving on the starting mesh split once, and eases it where cells suffer. Returns
    // false if some always do.
    bool ease(Polyhedra root)
    {
        root.points = points_;
        std::vector<PatchRole> roles = roles_;
        for (PatchRole& role : roles)
        {
            role.keepsHeight = 0;
        }
        Forest forest(root, roles);
        forest.refine(cellsAt(root, moved_));
        const Leaves split = forest.leaves();
        std::vector<char> moved = pick(descendants(forest), split.pointIds);
        std::fill_n(moved.begin(), nRootPoints_, false);
        const std::vector<int> labels = where(count(moved), [&](int p) { return moved[p]; });
        QualityGuard guard(split.mesh, moved);
        for (int trial = 0; trial < nTrials; ++trial)
        {
            extendCurvature();
            // Twice the displacement gives a midpoint the slopes that ever finer cells will have.
            const std::vector<Point> shifts = displacements(forest, split, labels);
            std::vector<Point> points = split.mesh.points;
            for (int i = 0; i < count(labels); ++i)
            {
                points[labels[i]] += 2 * shifts[i];
            }
            const std::vector<char> spoilt = guard.spoilt(points);
            if (place(spoilt, 1) < 0)
            {
                return true;
            }
            std::vector<char> blamed(nRootPoints_);
            for (int p : labels)
            {
                for (const auto& start : spoilt[p] ? weights(forest, split.pointIds[p]) : Weights())
                {
                    blamed[start.first] = true;
                }
            }
            easeAround(blamed, trial < nHalvings ? 0.5 : 0);
        }
        return false;
    }

private:
    // Scales down the fans that some starting points feel.
    void easeAround(const std::vector<char>& points, double factor)
    {
        std::vector<double> felt(nRootPoints_), tied;
        for (int i = 0; i < count(extension_.near); ++i)
        {
            for (const auto& fan : extension_.felt[i])
            {
                raise(felt[fit_.fans[fan.first].point], points[extension_.near[i]]);
            }
        }
        for (const Extension::Fan& fan : fit_.fans)
        {
            tied.push_back(felt[fan.point]);
        }
        tied = fit_.smooth(tied);
        for (int i = 0; i < count(trust_); ++i)
        {
            trust_[i] *= tied[i] > 1e-3 ? factor : 1;
        }
    }

    template <class Speed>
    std::vector<Point> extend(Speed&& speed) const
    {
        std::vector<double> speeds;
        for (int i = 0; i < count(trust_); ++i)
        {
            speeds.push_back(trust_[i] * speed(i));
        }
        return extension_.extend(fit_.smooth(speeds));
    }

    std::vector<Point> followingDirections() const
    {
        return extend([&](int i) { return fit_.reach[i] > 0; });
    }

    void extendCurvature()
    {
        for (int k = 0; k < 6; ++k)
        {
            curvature_[k] =
                extend([&](int i) { return fit_.hessians[i][upper[k][0]][upper[k][1]]; });
        }
        trusted_ = surface_ ? followingDirections() : trusted_;
    }

    // The multiple of `direction` that takes a place to the triangles.
    double way(const Point& place, const Point& direction, double reach) const
    {
        double found = surface_->along(place, direction, reach);
        if (std::isnan(found)) // as a line can at the surface's border, or between two facets
        {
            const Point gap = surface_->gap(place);
            const double square = dot(gap, gap), towards = dot(gap, direction);
            found = square * towards / std::max(towards * towards, 0.25 * square + least);
        }
        return std::clamp(found, -reach, reach);
    }

    Point at(const std::vector<Point>& nearValues, int point) const
    {
        return moved_[point] ? nearValues[extension_.row[point]] : Point{};
    }

    void measureGaps()
    {
        gaps_.resize(points_.size());
        for (int p : where(nRootPoints_, [&](int i) { return reach_[i] > 0; }))
        {
            gaps_[p] = way(points_[p], at(directions_, p), reach_[p]);
        }
    }

    // Flags the points of a forest that descend from one that feels the boundary.
    std::vector<char> descendants(const Forest& forest) const
    {
        const auto part = interpolate(forest, std::vector<double>(moved_.begin(), moved_.end()));
        std::vector<char> flags(part.size());
        std::transform(part.begin(), part.end(), flags.begin(), [](double x) { return x > 0; });
        return flags;
    }

    // A point of a forest as a mean of starting points.
    Weights weights(const Forest& forest, int point) const
    {
        Weights found{{point, 1}}; // by label, and parents have lower labels than their children
        while (found.back().first >= nRootPoints_)
        {
            const auto [child, weight] = found.back();
            found.pop_back();
            const Row parents = forest.pointParents()[child - nRootPoints_];
            for (int parent : parents)
            {
                auto slot = std::lower_bound(found.begin(), found.end(), std::pair(parent, 0.0));
                if (slot == found.end() || slot->first != parent)
                {
                    slot = found.insert(slot, {parent, 0});
                }
                slot->second += weight / parents.size();
            }
        }
        return found;
    }

    // A mean of starting points, and its displacement onto the fit. With a third of each n H taken
    // at its own point, a cubic is exact.
    std::pair<Point, Point> ontoFit(const Weights& weights) const
    {
        const Point& origin = points_[weights[0].first];
        Point middle{}, total{};
        Tensor spread{};
        for (const auto& [p, weight] : weights)
        {
            middle += weight * (points_[p] - origin);
        }
        for (const auto& [p, weight] : weights)
        {
            const Point arm = points_[p] - origin - middle;
            spread = spread + weight * outer(arm, arm);
        }
        for (const auto& [p, weight] : weights)
        {
            const Point arm = points_[p] - origin - middle;
            for (int k = 0; k < 6; ++k)
            {
                const auto [i, j] = upper[k];
                const double moment = (i == j ? 1 : 2) * (2 * spread[i][j] + arm[i] * arm[j]);
                total += weight * moment * at(curvature_[k], p);
            }
        }
        return {origin + middle, (-1.0 / 6) * total};
    }

    // The way from the fit to the triangles, as it is at the foot of a point.
    Point ontoSurface(const Weights& weights) const
    {
        Weights feet;
        Point motion{}, direction{};
        double total = 0, reach = 0, gap = 0;
        for (const auto& [p, weight] : weights)
        {
            motion += weight * at(trusted_, p);
            if (const int row = extension_.row[p]; row >= 0 && feet_[row].second > 0)
            {
                feet.emplace_back(fit_.fans[feet_[row].first].point, weight * feet_[row].second);
                total += feet.back().second;
            }
        }
        if (feet.empty())
        {
            return {};
        }
        for (auto& [p, weight] : feet)
        {
            weight /= total;
            reach += weight * reach_[p];
            gap += weight * gaps_[p];
            direction += weight * at(directions_, p);
        }
        const auto [place, shift] = ontoFit(feet);
        return (way(place + shift, direction, reach) - gap) * motion;
    }

    std::vector<Point> displacements(const Forest& forest, const Leaves& leaves,
                                     const std::vector<int>& points) const override
    {
        const std::vector<char> moves = descendants(forest);
        std::vector<Point> shifts(points.size());
        for (int i = 0; i < count(points); ++i)
        {
            if (const int id = leaves.pointIds[points[i]]; moves[id])
            {
                const Weights own = weights(forest, id);
                shifts[i] = ontoFit(own).second + (surface_ ? ontoSurface(own) : Point{});
            }
        }
        return shifts;
    }

    static constexpr int upper[6][2] = {{0, 0}, {0, 1}, {0, 2}, {1, 1}, {1, 2}, {2, 2}};

    const BoundaryFit fit_;
    const Extension extension_;
    std::vector<Point> points_; // of the starting mesh
    std::vector<char> moved_;   // of each of those: does it feel the boundary?
    std::vector<double> trust_; // the fraction of its due by which each fan is curved
    std::array<std::vector<Point>, 6> curvature_; // n H at each near point, by `upper`

    // All that follows is set only if some fans follow triangles.
    std::shared_ptr<const Triangles> surface_;
    Weights feet_;                            // the nearest such fan to each near point
    std::vector<Point> directions_, trusted_; // of each near point, without `trust_` and with it
    std::vector<double> reach_, gaps_;        // of each starting point
};

} // namespace

CurvingFit fitSolid(const CurvingInput& input)
{
    CurvingFit fit{nullptr, input.root.points, {}};
    BoundaryFit boundary(input, fit);
    if (!boundary.fans.empty())
    {
        const auto curving = std::make_shared<SolidCurving>(input, std::move(boundary));
        fit.points = input.moveStart ? curving->moveStart(input.root) : fit.points;
        fit.abandoned = !curving->ease(input.root);
        fit.curving = fit.abandoned ? nullptr : curving;
    }
    return fit;
}

} // namespace foamadapt

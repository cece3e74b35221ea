#include "snapping.H"
#include "adaptiveFvMesh.H"
#include "geometryFile.H"

#include "OSspecific.H"
#include "triSurfaceSearch.H"

#include <map>

namespace Foam
{
namespace
{

constexpr scalar smooth = 0.64;     // the cosine of 50 degrees; a sharper turn is a corner
constexpr scalar level = 1 - 1e-10; // that of faces in one plane

scalar longestEdge(const core::Polyhedra& root, int face, const vector& resolved)
{
    const core::Row v = root.faces[face];
    scalar most = 0;
    for (int i = 0; i < v.size(); ++i)
    {
        const vector edge = toFoam(root.points[v[i]]) - toFoam(root.points[v[(i + 1) % v.size()]]);
        most = max(most, mag(cmptMultiply(edge, resolved)));
    }
    return most;
}

// A face of the starting mesh that is bent, with the true normal at each corner.
struct wallFace
{
    pointField corners;
    vectorField normals;
    scalarField reaches; // how far from the wall points follow it
};

// Of the longest edges of some faces, in the directions that are resolved.
scalar smallestEdge(const core::Polyhedra& root, const std::vector<int>& faces,
                    const vector& resolved)
{
    scalar least = GREAT;
    for (int f : faces)
    {
        least = min(least, longestEdge(root, f, resolved));
    }
    return least;
}

class snapper
{
public:
    snapper(const core::Polyhedra& root, std::vector<core::PatchRole> roles,
            const labelHashSet& patches, const vector& resolved, const fileName& surface)
        : roles_(std::move(roles)), nRootPoints_(root.points.size()), bent_(root.owner.size()),
          normals_(toFoam(core::measure(root).faceAreas))
    {
        const scalarField areas(mag(normals_));
        normals_ /= areas + VSMALL;
        std::vector<int> faces;
        int f = root.neighbour.size();
        for (std::size_t i = 0; i < root.patchSizes.size(); ++i)
        {
            for (const int end = f + root.patchSizes[i]; f < end; ++f)
            {
                patches.found(i) ? faces.push_back(f) : void();
            }
        }
        if (!surface.empty())
        {
            surface_ = readSurface(surface, smallestEdge(root, faces, resolved));
            onSurface_ = std::make_unique<triSurfaceSearch>(*surface_);
        }
        describe(root, faces, areas, resolved);
        if (!flat())
        {
            triangulate();
            anchor(root);
        }
    }

    bool flat() const { return faces_.empty(); }

    void bend(const core::Forest& forest, bool fresh, core::Leaves& leaves)
    {
        const core::Lists& parents = forest.pointParents();
        if (fresh)
        {
            offsets_.resize(nRootPoints_);
            shifts_.clear();
        }
        for (int p = offsets_.size() - nRootPoints_; p < parents.size(); ++p)
        {
            vector sum = Zero;
            for (int parent : parents[p])
            {
                sum += offsets_[parent];
            }
            offsets_.push_back(sum / parents[p].size());
        }
        shifts_.resize(offsets_.size(), vector::max);
        std::vector<core::Point>& points = leaves.mesh.points;
        vectorField shift(points.size(), Zero);
        for (label p = nRootPoints_; p < shift.size(); ++p)
        {
            const int id = leaves.pointIds[p];
            if (shifts_[id] == vector::max)
            {
                shifts_[id] = pull(toFoam(points[p])) - offsets_[id];
            }
            shift[p] = shifts_[id];
        }
        constrain(forest, leaves, shift);
        matchSides(leaves, shift);
        forAll(shift, p)
        {
            points[p] = toCore(toFoam(points[p]) + shift[p]);
        }
    }

private:
    // Each corner's normal is a mean of the faces round it, weighted to be exact on a circle.
    void describe(const core::Polyhedra& root, const std::vector<int>& faces,
                  const scalarField& areas, const vector& resolved)
    {
        std::map<int, std::vector<int>> pointFaces;
        std::map<int, scalar> sizes;
        for (int f : faces)
        {
            sizes[f] = longestEdge(root, f, resolved);
            for (int p : root.faces[f])
            {
                pointFaces[p].push_back(f);
            }
        }
        const auto cosine = [&](int f, int g) { return normals_[f] & normals_[g]; };
        for (int f : faces)
        {
            // A face is flat if the wall goes on in its plane all round one of its corners.
            const auto inPlane = [&](int p)
            {
                const std::vector<int>& round = pointFaces[p];
                const auto count = [&](scalar least)
                {
                    return std::count_if(round.begin(), round.end(),
                                         [&](int g) { return cosine(f, g) > least; });
                };
                return count(level) > (cmptSum(resolved) == 3 ? 2 : 1) &&
                       count(level) == count(smooth);
            };
            bent_[f] =
                surface_ || std::none_of(root.faces[f].begin(), root.faces[f].end(), inPlane);
        }
        for (int f : faces)
        {
            if (!bent_[f])
            {
                continue;
            }
            const core::Row v = root.faces[f];
            const label n = std::max(v.size(), 0);
            wallFace wall{pointField(n), vectorField(n, Zero), scalarField(n, 0)};
            boolList alone(n, true);
            vector lean = Zero;
            forAll(alone, i)
            {
                wall.corners[i] = toFoam(root.points[v[i]]);
                for (int g : pointFaces[v[i]])
                {
                    if (cosine(f, g) > smooth)
                    {
                        const scalar size = cmptSum(resolved) == 3 ? areas[g] : sizes[g];
                        wall.normals[i] += (bent_[g] ? 1 : 1e9) / size * normals_[g];
                        wall.reaches[i] = max(wall.reaches[i], sizes[g]);
                        alone[i] = alone[i] && cosine(f, g) > level;
                    }
                }
                wall.normals[i].normalise();
                lean += alone[i] ? vector(Zero) : wall.normals[i];
            }
            // At a corner or a rim the wall goes on turning as it does at the face's other end.
            lean.normalise();
            forAll(alone, i)
            {
                if (alone[i] && mag(lean) > 0)
                {
                    wall.normals[i] = 2 * (lean & normals_[f]) * normals_[f] - lean;
                }
            }
            bent_[f] = surface_ || alone.found(false);
            if (bent_[f])
            {
                reach_ = max(reach_, max(wall.reaches));
                faces_.push_back(std::move(wall));
            }
        }
    }

    // A fan for each face, with the face's place in `faces_` as its region.
    void triangulate()
    {
        DynamicList<point> points;
        DynamicList<labelledTri> triangles;
        for (std::size_t f = 0; f < faces_.size(); ++f)
        {
            const label first = points.size(), n = faces_[f].corners.size();
            points.append(faces_[f].corners);
            points.append(average(faces_[f].corners));
            for (label i = 0; i < n; ++i)
            {
                triangles.append(labelledTri(first + i, first + (i + 1) % n, first + n, f));
            }
        }
        wall_ = std::make_unique<triSurface>(triangles, pointField(points));
        onWall_ = std::make_unique<triSurfaceSearch>(*wall_);
    }

    // Starting points stay, so off the wall their pull is taken from that of the points between.
    void anchor(const core::Polyhedra& root)
    {
        for (const core::Point& p : root.points)
        {
            offsets_.push_back(pull(toFoam(p)));
        }
        for (int f = 0; f < root.faces.size(); ++f)
        {
            for (int p : root.faces[f])
            {
                offsets_[p] = bent_[f] ? vector(Zero) : offsets_[p];
            }
        }
        const auto touches = [&](const wallFace& wall)
        { return onSurface_->nearest(wall.corners[0], span(0.05 * wall.reaches[0])).hit(); };
        if (surface_ && std::none_of(faces_.begin(), faces_.end(), touches))
        {
            throw std::runtime_error("no face of the patches in 'snap' lies on its surface. "
                                     "Check the surface's units");
        }
    }

    // What a search takes for a radius.
    static vector span(scalar radius) { return vector(2 * radius, 0, 0); }

    // The way from the nearest point of the straight wall to the true one, fading with distance.
    vector pull(const point& p) const
    {
        const pointIndexHit hit = onWall_->nearest(p, span(reach_));
        if (!hit.hit())
        {
            return Zero;
        }
        const point& foot = hit.hitPoint();
        const labelledTri& triangle = (*wall_)[hit.index()];
        const wallFace& wall = faces_[triangle.region()];
        const label n = wall.corners.size(), first = triangle[2] - n;
        const barycentric2D place = triangle.tri(wall_->points()).pointToBarycentric(foot);
        scalarField weights(n, place[2] / n);
        weights[triangle[0] - first] += place[0];
        weights[triangle[1] - first] += place[1];
        const scalar reach = sum(weights * wall.reaches);
        const scalar share = max(1 - mag(p - foot) / reach, 0.0);
        if (surface_)
        {
            const pointIndexHit target = onSurface_->nearest(foot, span(0.3 * reach));
            return target.hit() ? share * (target.hitPoint() - foot) : vector(Zero);
        }
        // On a sphere or a cylinder, a chord is normal to the sum of the normals at its ends.
        const vector normal = normalised(sum(weights * wall.normals));
        const vectorField both(normal + wall.normals);
        return share * sum(weights * ((wall.corners - foot) & both)) /
               sum(weights * (normal & both)) * normal;
    }

    // Points slide in the other patches, and the halves of a cyclic stay matched.
    void constrain(const core::Forest& forest, const core::Leaves& leaves, vectorField& shift) const
    {
        const core::Polyhedra& mesh = leaves.mesh;
        for (const bool thin : {false, true})
        {
            int f = mesh.neighbour.size();
            for (std::size_t i = 0; i < roles_.size(); ++i)
            {
                for (const int end = f + mesh.patchSizes[i]; f < end; ++f)
                {
                    if (roles_[i].thin == thin && !bent_[leaves.rootFace[f]])
                    {
                        const vector& normal = normals_[leaves.rootFace[f]];
                        for (int p : mesh.faces[f])
                        {
                            shift[p] -= (shift[p] & normal) * normal;
                        }
                    }
                }
            }
        }
        const std::vector<int> label = core::placesOf(leaves.pointIds, offsets_.size());
        for (const auto& [one, other] : forest.pointTwins())
        {
            if (label[one] >= 0 && label[other] >= 0)
            {
                vector &a = shift[label[one]], &b = shift[label[other]];
                a = b = mag(a - b) < 1e-3 * mag(a) ? a : vector(Zero);
            }
        }
    }

    // The back of a 2D mesh or a wedge mirrors its front, also where two walls are equally near.
    void matchSides(const core::Leaves& leaves, vectorField& shift) const
    {
        const core::Polyhedra& mesh = leaves.mesh;
        vectorField side(shift.size(), Zero); // all but cancels on an axis
        int f = mesh.neighbour.size();
        for (std::size_t i = 0; i < roles_.size(); f += mesh.patchSizes[i++])
        {
            for (int k = f; roles_[i].thin && k < f + mesh.patchSizes[i]; ++k)
            {
                const vector& normal = normals_[leaves.rootFace[k]];
                for (int p : mesh.faces[k])
                {
                    side[p] = (side[p] & normal) < 0.5 ? side[p] + normal : side[p];
                }
            }
        }
        for (f = 0; f < mesh.faces.size(); ++f)
        {
            const core::Row v = mesh.faces[f];
            for (int i = 0; i < v.size(); ++i)
            {
                const auto [p, q] = std::minmax({v[i], v[(i + 1) % v.size()]});
                if ((side[p] & side[q]) < -0.5)
                {
                    const vector across = normalised(side[p] - side[q]);
                    shift[q] = shift[p] - 2 * (shift[p] & across) * across;
                }
            }
        }
    }

    const std::vector<core::PatchRole> roles_;
    const int nRootPoints_;
    std::vector<char> bent_; // of each starting face
    vectorField normals_;    // of each starting face
    std::vector<wallFace> faces_;
    scalar reach_ = 0;
    std::unique_ptr<triSurface> wall_, surface_;
    std::unique_ptr<triSurfaceSearch> onWall_, onSurface_;
    std::vector<vector> offsets_, shifts_; // of each point of the forest
};

} // namespace

labelHashSet patchesNamed(const polyMesh& mesh, const dictionary& dict, const word& entry)
{
    const polyBoundaryMesh& patches = mesh.boundaryMesh();
    labelHashSet found;
    for (const wordRe& name : dict.getOrDefault<wordRes>(entry, {}))
    {
        labelHashSet matches = patches.patchSet(List<wordRe>(1, name), false, true);
        matches.filterKeys([&](label i) { return !polyPatch::constraintType(patches[i].type()); });
        if (matches.empty())
        {
            FatalIOErrorInFunction(dict)
                << "'" << entry << "' names " << name << ", which is no wall or plain patch. The "
                << "mesh has " << flatOutput(patches.names()) << exit(FatalIOError);
        }
        found |= matches;
    }
    return found;
}

core::Whole::Curve readSnap(const polyMesh& mesh, const dictionary& dict,
                            const core::Polyhedra& root, const std::vector<core::PatchRole>& roles,
                            const vector& resolved)
{
    if (!dict.found("snap"))
    {
        return {};
    }
    const dictionary& snap = dict.subDict("snap");
    expectOnly(snap, {"patches", "surface"});
    snap.get<wordRes>("patches");
    const fileName surface =
        snap.found("surface") ? pathInCase(mesh, snap.get<fileName>("surface")) : fileName();
    if (!surface.empty() && !isFile(surface))
    {
        FatalIOErrorInFunction(snap) << "There is no file " << surface << exit(FatalIOError);
    }
    const auto made = std::make_shared<snapper>(root, roles, patchesNamed(mesh, snap, "patches"),
                                                resolved, surface);
    if (made->flat())
    {
        return {};
    }
    return [made](const core::Forest& forest, bool fresh, core::Leaves& leaves)
    { made->bend(forest, fresh, leaves); };
}

} // namespace Foam

#include "splitter.hpp"

#include <limits>
#include <numeric>

namespace foamadapt
{

int Splitter::split(Surfaces& surfaces, Row cellFaces, Row walls, Lists& children)
{
    s_ = &surfaces;
    faces_.assign(cellFaces.begin(), cellFaces.end());
    plain_ = s_->isPlain(view(faces_));
    std::size_t tried = 0;
    for (bool sharp : {true, false})
    {
        s_->findCorners(view(faces_), sharp, corners_);
        if (corners_.size() > tried && attempt(walls))
        {
            commit(children);
            return nChildren_;
        }
        tried = corners_.size();
    }
    children.append(faces_);
    return 1;
}

bool Splitter::attempt(Row walls)
{
    groupCorners();
    if (nChildren_ < 2 || (nChildren_ < static_cast<int>(corners_.size()) && isSliver()))
    {
        return false;
    }
    sharePieces();
    const bool simple = s_->thin || (plain_ && nChildren_ == static_cast<int>(corners_.size()));
    if (!touchesAll(walls) || !findSeams() || !traceInner() || (!simple && !isOnePiecePerChild()))
    {
        return false;
    }
    addCentre();
    return isConvexHexahedron() || isUnfolded();
}

void Splitter::groupCorners()
{
    const int n = static_cast<int>(corners_.size());
    group_.resize(n);
    std::iota(group_.begin(), group_.end(), 0);
    for (int i = 0; i < n; ++i)
    {
        s_->edges.eachFrozen(corners_[i],
                             [&](int other)
                             {
                                 const int j = place(corners_, other);
                                 if (j >= 0)
                                 {
                                     const int a = group_[i], b = group_[j];
                                     std::replace(group_.begin(), group_.end(), std::max(a, b),
                                                  std::min(a, b));
                                 }
                             });
    }
    nChildren_ = 0;
    for (int i = 0; i < n; ++i)
    {
        group_[i] = group_[i] == i ? nChildren_++ : group_[group_[i]];
    }
}

// Where a layer that keeps its height ends, one tall child faces two short ones. It must not get
// narrower than it is tall, or the faces between them would be far from orthogonal.
bool Splitter::isSliver() const
{
    for (int face : faces_)
    {
        const Row v = s_->corners[face / 2];
        const auto length = [&](int i)
        { return norm(s_->points[v[i % 4]] - s_->points[v[(i + 1) % 4]]); };
        int nFrozen = 0, last = 0;
        for (int i = 0; v.size() == 4 && i < 4; ++i)
        {
            if (s_->edges.frozen(v[i], v[(i + 1) % 4]))
            {
                ++nFrozen;
                last = i;
            }
        }
        if (nFrozen == 1 && (length(last + 1) + length(last + 3)) / 4 < length(last) / std::sqrt(2))
        {
            return true;
        }
    }
    return false;
}

int Splitter::groupAt(int point) const
{
    const int i = place(corners_, point);
    return i < 0 ? -1 : group_[i];
}

// For a piece with no corner of the cell: the nearest along the whole face's edges, if it has one.
int Splitter::nearestGroup(int piece, int whole) const
{
    const std::vector<Point>& points = s_->points;
    const Row v = s_->corners[whole];
    const int n = v.size();
    const int start = piece == whole ? -1 : place(v, s_->corners[piece][0]);
    double least = std::numeric_limits<double>::max();
    int best = 0;
    const auto offer = [&](int group, double distance)
    {
        if (group >= 0 && distance < least * (1 - 1e-9))
        {
            least = distance;
            best = group;
        }
    };
    for (int step : {1, n - 1})
    {
        double distance = 0;
        for (int i = start, k = 1; start >= 0 && k < n; ++k, i = (i + step) % n)
        {
            distance += norm(points[v[(i + step) % n]] - points[v[i]]);
            offer(groupAt(v[(i + step) % n]), distance);
        }
    }
    Point centre, area;
    measureFace(points, s_->corners[piece], centre, area);
    for (std::size_t i = 0; start < 0 && i < corners_.size(); ++i)
    {
        offer(group_[i], norm(points[corners_[i]] - centre));
    }
    return best;
}

void Splitter::sharePieces()
{
    pieces_.clear();
    int middle = -1;
    for (int sided : faces_)
    {
        const int face = sided / 2;
        int first = -1;
        bool shared = false;
        for (int p : s_->corners[face])
        {
            const int group = groupAt(p);
            first = first < 0 ? group : first;
            shared = shared || (group >= 0 && group != first);
        }
        if (shared)
        {
            s_->split(face);
        }
        const Face& whole = s_->faces[face];
        if (!shared || whole.nChildren == 0)
        {
            pieces_.push_back({sided, face, first >= 0 ? first : nearestGroup(face, face)});
            continue;
        }
        for (int i = 0; i < whole.nChildren; ++i)
        {
            const int piece = whole.firstChild + i;
            const Row v = s_->corners[piece];
            int child = -1;
            for (int k = 0; child < 0 && k < v.size(); ++k)
            {
                child = groupAt(v[k]);
            }
            if (i == 3 && s_->corners[face].size() == 3)
            {
                child = middle = middle < 0 ? nChildren_++ : middle;
            }
            child = child < 0 ? nearestGroup(piece, face) : child;
            pieces_.push_back({2 * piece + sided % 2, face, child});
        }
    }
}

bool Splitter::touchesAll(Row walls) const
{
    for (int wall : walls)
    {
        for (int child = 0; child < nChildren_; ++child)
        {
            const auto touches = [&](const Piece& p)
            { return p.whole == wall && p.child == child; };
            if (std::none_of(pieces_.begin(), pieces_.end(), touches))
            {
                return false;
            }
        }
    }
    return true;
}

// Children whose surface is in two parts, or is pinched at a point, are no cells.
bool Splitter::isOnePiecePerChild() const
{
    std::vector<int> part(pieces_.size());
    std::iota(part.begin(), part.end(), 0);
    int nParts = static_cast<int>(part.size());
    std::vector<std::pair<int, int>> starts;
    for (const Side& side : sides_)
    {
        const int other = sides_[side.opposite].piece;
        const int a = part[side.piece], b = part[other];
        if (pieces_[side.piece].child != pieces_[other].child)
        {
            starts.emplace_back(pieces_[side.piece].child, side.from);
        }
        else if (a != b)
        {
            std::replace(part.begin(), part.end(), a, b);
            --nParts;
        }
    }
    std::sort(starts.begin(), starts.end());
    return nParts == nChildren_ && std::adjacent_find(starts.begin(), starts.end()) == starts.end();
}

// With two ends or fewer the cell is split as a prism is, and its inner faces need no centre.
void Splitter::addCentre()
{
    centre_ = -1;
    if (!s_->thin && ends_.size() > 2)
    {
        const bool joined = nChildren_ < static_cast<int>(corners_.size());
        centre_ = s_->addPoint(view(joined ? corners_ : ends_));
    }
}

// A short cut: seen from each corner of each face, the far four corners lie behind that face.
bool Splitter::isConvexHexahedron() const
{
    if (!plain_ || faces_.size() != 6 || corners_.size() != 8)
    {
        return false;
    }
    const std::vector<Point>& points = s_->points;
    for (int face : faces_)
    {
        const Row v = s_->corners[face / 2];
        std::array<Point, 4> normals;
        for (int i = 0; v.size() == 4 && i < 4; ++i)
        {
            const Point& p = points[v[i]];
            normals[i] = (face % 2 ? -1.0 : 1.0) *
                         cross(points[v[(i + 1) % 4]] - p, points[v[(i + 3) % 4]] - p);
        }
        for (int far : corners_)
        {
            for (int i = place(v, far) < 0 ? 0 : 4; i < 4; ++i)
            {
                if (v.size() != 4 || dot(normals[i], points[far] - points[v[i]]) >= 0)
                {
                    return false;
                }
            }
        }
    }
    return true;
}

bool Splitter::isUnfolded()
{
    facets_.clear();
    Point centre, area;
    for (const Piece& piece : pieces_)
    {
        outline_.clear();
        s_->appendOutline(piece.face / 2, outline_);
        measureFace(s_->points, view(outline_), centre, area);
        facets_.push_back({centre, (piece.face % 2 ? -1.0 : 1.0) * area, piece.child});
    }
    for (int i = 0; i < outlines_.size(); ++i)
    {
        outline_.assign(outlines_[i].begin(), outlines_[i].end());
        if (inner_[i].open && centre_ >= 0)
        {
            outline_.push_back(centre_);
        }
        if (outline_.size() > 2)
        {
            measureFace(s_->points, view(outline_), centre, area);
            facets_.push_back({centre, area, inner_[i].low});
            facets_.push_back({centre, -1.0 * area, inner_[i].high});
        }
    }

    bodies_.assign(nChildren_, {});
    for (const Facet& facet : facets_)
    {
        Body& body = bodies_[facet.child];
        body.apex = body.apex + (1.0 / ++body.nFaces) * (facet.centre - body.apex);
    }
    for (const Facet& facet : facets_)
    {
        Body& body = bodies_[facet.child];
        const double pyramid = dot(facet.area, facet.centre - body.apex);
        body.volume += pyramid;
        body.moment = body.moment + (0.75 * pyramid) * (facet.centre - body.apex);
    }
    for (Body& body : bodies_)
    {
        if (body.nFaces < 4 || !(body.volume > 0))
        {
            return false;
        }
        body.apex = body.apex + (1 / body.volume) * body.moment;
    }
    const auto facesOut = [&](const Facet& facet)
    {
        const Body& body = bodies_[facet.child];
        return dot(facet.area, facet.centre - body.apex) > 1e-9 * body.volume;
    };
    return std::all_of(facets_.begin(), facets_.end(), facesOut);
}

void Splitter::commit(Lists& children)
{
    constexpr Tolerance exact{1 - 1e-10, 1 - 1e-10, 1e-3};
    for (int i = 0; i < outlines_.size(); ++i)
    {
        outline_.assign(outlines_[i].begin(), outlines_[i].end());
        if (inner_[i].open && centre_ >= 0)
        {
            outline_.push_back(centre_);
        }
        else if (inner_[i].open)
        {
            s_->edges.at(outline_.front(), outline_.back()).frozen = true;
        }
        if (outline_.size() < 3) // two corner children of a triangle meet only along an edge
        {
            continue;
        }
        const bool mayHang = !plain_ || outline_.size() > 4 || nChildren_ < 8;
        if (outline_.size() > 4 && !s_->thin)
        {
            const std::vector<int> v = outline_;
            for (const auto& side : s_->findHanging(view(v), exact))
            {
                for (const Hanging& h : side)
                {
                    s_->edges.hang(v[h.before], v[h.middle], v[h.after]);
                    outline_.erase(outline_.begin() + place(outline_, v[h.middle]));
                }
            }
        }
        const int face = s_->addFace(view(outline_), -1, mayHang);
        pieces_.push_back({2 * face, -1, inner_[i].low});
        pieces_.push_back({2 * face + 1, -1, inner_[i].high});
    }
    for (int child = 0; child < nChildren_; ++child)
    {
        outline_.clear();
        for (const Piece& piece : pieces_)
        {
            if (piece.child == child)
            {
                outline_.push_back(piece.face);
            }
        }
        children.append(outline_);
    }
}

} // namespace foamadapt

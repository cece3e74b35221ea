#include "surfaces.hpp"

namespace foamadapt
{

int Surfaces::addPoint(Row parents)
{
    // Summed as offsets, so that a coordinate which all parents share stays exact.
    const Point origin = points[parents[0]];
    Point sum{};
    for (int p : parents)
    {
        sum = sum + (points[p] - origin);
    }
    points.push_back(origin + (1.0 / parents.size()) * sum);
    pointParents.append(parents);
    return static_cast<int>(points.size()) - 1;
}

int Surfaces::addFace(Row outline, int parent, bool mayHang)
{
    Face face;
    face.parent = parent;
    face.root = parent < 0 ? -1 : faces[parent].root;
    for (int i = 0; mayHang && i < outline.size(); ++i)
    {
        face.hangs |= edges.hangingPoint(outline[i], outline[(i + 1) % outline.size()]) >= 0;
    }
    faces.push_back(face);
    corners.append(outline);
    return static_cast<int>(faces.size()) - 1;
}

int Surfaces::midpoint(int a, int b)
{
    Edge& edge = edges.at(a, b);
    if (edge.middle < 0)
    {
        // Ordered by position, since labels depend on the order of earlier splits.
        const int ends[] = {points[a] < points[b] ? a : b, points[a] < points[b] ? b : a};
        edge.middle = addPoint({ends, ends + 2});
    }
    return edge.middle;
}

void Surfaces::appendHanging(int a, int b, std::vector<int>& outline) const
{
    const int middle = edges.hangingPoint(a, b);
    if (middle >= 0)
    {
        appendHanging(a, middle, outline);
        outline.push_back(middle);
        appendHanging(middle, b, outline);
    }
}

void Surfaces::appendOutline(int face, std::vector<int>& outline) const
{
    const Row v = corners[face];
    for (int i = 0; i < v.size(); ++i)
    {
        outline.push_back(v[i]);
        if (faces[face].hangs)
        {
            appendHanging(v[i], v[(i + 1) % v.size()], outline);
        }
    }
}

// Each piece runs from the middle of one cut edge to that of the next. Its first corner is old.
void Surfaces::planPieces(int face, Cut cut)
{
    const Row v = corners[face];
    const int n = v.size();
    cut_.resize(n);
    int nCut = 0;
    for (int i = 0; i < n; ++i)
    {
        const Edge* edge = edges.find(v[i], v[(i + 1) % n]);
        nCut += cut_[i] =
            cut == Cut::all ? !(edge && edge->frozen) : edge && edge->middle >= 0 && !edge->hanging;
    }
    plan_.clear();
    const bool triangles = (thin || cut == Cut::halved) && n == 3 && nCut == 3;
    for (int i = 0; nCut > 1 && i < n; ++i)
    {
        const int before = (i + n - 1) % n;
        if (!cut_[before])
        {
            continue;
        }
        piece_.assign(1, i);
        while (!cut_[piece_.back()])
        {
            piece_.push_back((piece_.back() + 1) % n);
        }
        // Where a quadrilateral has one frozen edge, its centre hangs on the piece of that edge.
        const bool wide = n == 4 && piece_.size() > 1;
        piece_.push_back(n + piece_.back());
        if (nCut > 2 && !triangles && !wide)
        {
            piece_.push_back(2 * n);
        }
        piece_.push_back(n + before);
        plan_.append(piece_);
    }
    if (triangles)
    {
        plan_.append(std::array{3, 4, 5});
    }
}

void Surfaces::addPieces(int face, Cut cut, bool mirrored)
{
    const int n = corners[face].size();
    std::vector<int>& label = mirrored ? twinLabels_ : labels_;
    label.assign(2 * n + 1, -1);
    for (int i = 0; i < n; ++i)
    {
        label[i] = corners[face][mirrored ? (n - i) % n : i];
    }
    piece_.clear();
    for (int i = 0; i < n; ++i)
    {
        if (cut_[i])
        {
            piece_.push_back(label[n + i] = midpoint(label[i], label[(i + 1) % n]));
        }
    }
    const int nCut = static_cast<int>(piece_.size());
    if (nCut == 2)
    {
        edges.at(piece_[0], piece_[1]).frozen |= cut == Cut::all;
    }
    else if (mirrored && std::equal(label.begin(), label.begin() + n, labels_.begin()))
    {
        label[2 * n] = labels_[2 * n]; // the two sides of a baffle share their points
    }
    else if (n > 3 || (!thin && cut == Cut::all))
    {
        // Hanging points may lie off the straight edge, and the centre must follow them.
        const bool bent = faces[face].hangs && nCut == n;
        label[2 * n] = addPoint(bent ? view(piece_) : Row{label.data(), label.data() + n});
    }
    const bool hangsCentre = n == 4 && nCut == 3;
    if (hangsCentre)
    {
        const int frozen = place(cut_, 0);
        edges.hang(label[4 + (frozen + 1) % 4], label[8], label[4 + (frozen + 3) % 4]);
    }

    faces[face].firstChild = static_cast<int>(faces.size());
    faces[face].nChildren = plan_.size();
    for (int i = 0; i < plan_.size(); ++i)
    {
        piece_.clear();
        for (int k : plan_[i])
        {
            piece_.push_back(label[k]);
        }
        if (mirrored)
        {
            std::reverse(piece_.begin() + 1, piece_.end());
        }
        addFace(view(piece_), face, faces[face].hangs || hangsCentre);
    }
}

void Surfaces::split(int face, Cut cut)
{
    if (faces[face].nChildren > 0)
    {
        return;
    }
    int twin = faces[face].twin;
    if (twin >= 0 && twin < face)
    {
        std::swap(face, twin);
    }
    planPieces(face, cut);
    if (plan_.size() == 0)
    {
        return;
    }
    addPieces(face, cut, false);
    if (twin < 0)
    {
        return;
    }
    addPieces(twin, cut, true);
    for (int i = 0; i < plan_.size(); ++i)
    {
        faces[faces[face].firstChild + i].twin = faces[twin].firstChild + i;
        faces[faces[twin].firstChild + i].twin = faces[face].firstChild + i;
    }
    for (std::size_t k = labels_.size() / 2; k < labels_.size(); ++k)
    {
        if (labels_[k] != twinLabels_[k])
        {
            pointTwins.emplace_back(labels_[k], twinLabels_[k]);
        }
    }
}

} // namespace foamadapt

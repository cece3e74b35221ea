#include "part.hpp"

#include <stdexcept>

namespace foamadapt
{

std::vector<int> placesOf(const std::vector<int>& labels, std::size_t n)
{
    std::vector<int> places(n, -1);
    for (std::size_t i = 0; i < labels.size(); ++i)
    {
        places[labels[i]] = static_cast<int>(i);
    }
    return places;
}

Part cutOut(const Leaves& leaves, const std::vector<int>& ranks, int rank,
            const std::vector<int>& beyond, int first)
{
    const Polyhedra& mesh = leaves.mesh;
    const auto rankOfCell = [&](int c) { return ranks[leaves.rootCell[c]]; };
    Part part;
    for (int c = 0; c < mesh.nCells; ++c)
    {
        if (rankOfCell(c) == rank)
        {
            part.cells.push_back(c);
        }
    }
    const bool swaps = first >= 0 && part.cells.at(0) != first;
    if (swaps)
    {
        std::swap(part.cells[0], part.cells.at(place(part.cells, first)));
    }
    const std::vector<int> local = placesOf(part.cells, mesh.nCells);

    const int nInternal = static_cast<int>(mesh.neighbour.size());
    std::vector<std::vector<int>> shared(beyond.size());
    part.faces.reserve(mesh.owner.size());
    for (int f = 0; f < nInternal; ++f)
    {
        const int a = mesh.owner[f], b = mesh.neighbour[f];
        if (local[a] >= 0 && local[b] >= 0)
        {
            part.faces.push_back(f);
        }
        else if (local[a] >= 0 || local[b] >= 0)
        {
            shared.at(place(beyond, rankOfCell(local[a] >= 0 ? b : a))).push_back(f);
        }
    }
    if (swaps)
    {
        const auto ends = [&](int f)
        { return std::minmax({local[mesh.owner[f]], local[mesh.neighbour[f]]}); };
        std::stable_sort(part.faces.begin(), part.faces.end(),
                         [&](int f, int g) { return ends(f) < ends(g); });
    }
    int face = nInternal;
    for (int size : mesh.patchSizes)
    {
        const std::size_t start = part.faces.size();
        for (const int end = face + size; face < end; ++face)
        {
            if (local[mesh.owner[face]] >= 0)
            {
                part.faces.push_back(face);
            }
        }
        part.patchSizes.push_back(static_cast<int>(part.faces.size() - start));
    }
    for (const std::vector<int>& faces : shared)
    {
        part.faces.insert(part.faces.end(), faces.begin(), faces.end());
        part.patchSizes.push_back(static_cast<int>(faces.size()));
    }

    std::vector<char> used(mesh.points.size());
    part.flipped.reserve(part.faces.size());
    for (int f : part.faces)
    {
        const int a = local[mesh.owner[f]], b = f < nInternal ? local[mesh.neighbour[f]] : -1;
        part.flipped.push_back(a < 0 || (b >= 0 && b < a));
        for (int p : mesh.faces[f])
        {
            used[p] = 1;
        }
    }
    for (int p = 0; p < static_cast<int>(used.size()); ++p)
    {
        if (used[p])
        {
            part.points.push_back(p);
        }
    }
    return part;
}

double imbalance(const Leaves& leaves, const std::vector<int>& ranks, int nRanks)
{
    std::vector<double> counts(nRanks);
    for (int root : leaves.rootCell)
    {
        ++counts[ranks[root]];
    }
    const auto [fewest, most] = std::minmax_element(counts.begin(), counts.end());
    return *fewest > 0 ? *most / *fewest - 1 : HUGE_VAL;
}

std::vector<int> bisectRanks(const Leaves& leaves, const std::vector<Point>& rootCentres,
                             const std::vector<int>& ties, int nRanks)
{
    std::vector<long> weight(ties.size());
    std::vector<int> heads, ranks(ties.size());
    for (int root : leaves.rootCell)
    {
        if (weight[ties[root]]++ == 0)
        {
            heads.push_back(ties[root]);
        }
    }
    const auto bisect = [&](auto&& self, auto first, auto last, int rank, int count) -> void
    {
        if (count == 1 || last - first < count)
        {
            std::for_each(first, last, [&](int c) { ranks[c] = rank; });
            return;
        }
        Point low = rootCentres[*first], high = low;
        double total = 0;
        for (auto c = first; c != last; ++c)
        {
            total += weight[*c];
            for (int d = 0; d < 3; ++d)
            {
                low[d] = std::min(low[d], rootCentres[*c][d]);
                high[d] = std::max(high[d], rootCentres[*c][d]);
            }
        }
        const Point span = high - low;
        const auto axis = std::max_element(span.begin(), span.end()) - span.begin();
        // Rounded, so that a row of cells is cut in one place.
        const auto key = [&](int c)
        {
            return std::pair{std::lround(1e6 * (rootCentres[c][axis] - low[axis]) / span[axis]), c};
        };
        std::sort(first, last, [&](int a, int b) { return key(a) < key(b); });
        const int half = count / 2;
        auto cut = first;
        for (double left = total * half / count;
             cut < first + half || (cut < last - (count - half) && left > weight[*cut] / 2.0);
             ++cut)
        {
            left -= weight[*cut];
        }
        self(self, first, cut, rank, half);
        self(self, cut, last, rank + half, count - half);
    };
    bisect(bisect, heads.begin(), heads.end(), 0, nRanks);
    for (std::size_t c = 0; c < ties.size(); ++c)
    {
        ranks[c] = ranks[ties[c]];
    }
    return ranks;
}

} // namespace foamadapt

// Splits of whole sheets, which lie between the starting mesh and the trees of a forest.
//
// A sheet is a class of edges that are parallel in some prism, with the cells that have them.
// Cutting all its edges halves each of those cells in one direction, and leaves no hanging point
// except where it ends, at a cell that is no prism.
#include "forest.hpp"

#include <iterator>
#include <stdexcept>

namespace foamadapt
{
namespace
{

// In a history, the first byte of format 2, and what is added to each mask to tell it from a flag.
constexpr std::uint8_t secondFormat = 2, maskOffset = 8;
constexpr int mostSplits = 30; // a path then fills its 64 bits

} // namespace

// Sets of edges, which start apart and are joined.
class Forest::Classes
{
public:
    int of(int a, int b)
    {
        const int edge = edges_.label(a, b);
        if (edge == size())
        {
            heads_.push_back(edge);
        }
        return head(edge);
    }

    void join(int one, int other) { heads_[head(one)] = head(other); }
    int size() const { return static_cast<int>(heads_.size()); }

private:
    int head(int edge)
    {
        while (heads_[edge] != edge)
        {
            edge = heads_[edge] = heads_[heads_[edge]];
        }
        return edge;
    }

    Edges edges_;
    std::vector<int> heads_;
};

std::size_t sheetBytes(const std::vector<std::uint8_t>& history)
{
    const auto isFlag = [](std::uint8_t byte) { return byte < secondFormat; };
    return std::find_if(history.begin(), history.end(), isFlag) - history.begin();
}

void Forest::findPrisms()
{
    for (int c = static_cast<int>(prisms_.size()); c < nRootCells_; ++c)
    {
        prisms_.push_back(asPrism(s_, cellFaces_[c]));
    }
}

// Every edge of the `trunks` is in a class, and so is one that a point hangs on.
Forest::Classes Forest::joinEdges(const std::vector<int>& trunks, const Masks& masks) const
{
    Classes classes;
    std::vector<int> v, w;
    for (std::size_t i = 0; i < trunks.size(); ++i)
    {
        for (int d = 0; d < 3; ++d)
        {
            int first = -1;
            const auto join = [&](int a, int b)
            { classes.join(classes.of(a, b), first = first < 0 ? classes.of(a, b) : first); };
            if (masks[i] >> d & 1)
            {
                prisms_[trunks[i]].eachEdge(d, join);
            }
        }
        eachLooseEdge(trunks[i], masks[i], [&](int a, int b) { classes.of(a, b); });
        for (int sided : cellFaces_[trunks[i]])
        {
            if (const int twin = s_.faces[sided / 2].twin; twin > sided / 2)
            {
                v.clear();
                w.clear();
                s_.appendOutline(sided / 2, v);
                s_.appendOutline(twin, w);
                for (std::size_t k = 0, n = v.size(); w.size() == n && k < n; ++k)
                {
                    const int own = classes.of(v[k], v[(k + 1) % n]);
                    classes.join(own, classes.of(w[(n - k) % n], w[n - 1 - k]));
                }
            }
        }
    }
    return classes;
}

// Three for each trunk: its class in each direction, or -1 for one outside its mask.
std::vector<int> Forest::classify(const std::vector<int>& trunks, const Masks& masks,
                                  Classes& classes) const
{
    std::vector<int> found(3 * trunks.size(), -1);
    for (std::size_t k = 0; k < found.size(); ++k)
    {
        if (const Prism& prism = prisms_[trunks[k / 3]]; masks[k / 3] >> k % 3 & 1)
        {
            const int a = prism.bottom[1];
            found[k] = classes.of(a, k % 3 ? prism.bottom[k % 3 == 1 ? 0 : 2] : prism.top[1]);
        }
    }
    return found;
}

Directions Forest::directions()
{
    findPrisms();
    const std::vector<int> trunks = trunkCells();
    Masks masks;
    for (int c : trunks)
    {
        masks.push_back(static_cast<std::uint8_t>(prisms_[c].directions));
    }
    std::vector<int> sheets;
    std::vector<char> ends, barred;
    // Triangles pass a sheet on in all directions. Where that would not close, they end it.
    for (bool again = true; std::exchange(again, false);)
    {
        Classes classes = joinEdges(trunks, masks);
        sheets = classify(trunks, masks, classes);
        ends.assign(classes.size(), 0);
        barred.assign(classes.size(), 0);
        for (std::size_t i = 0; i < trunks.size(); ++i)
        {
            eachLooseEdge(trunks[i], masks[i], [&](int a, int b) { ends[classes.of(a, b)] = 1; });
            for (int d = 0; d < 3; ++d)
            {
                if (const int sheet = sheets[3 * i + d]; sheet >= 0)
                {
                    prisms_[trunks[i]].eachEdge(d, [&](int a, int b)
                                                { barred[sheet] |= s_.edges.frozen(a, b); });
                }
            }
        }
        for (std::size_t i = 0; i < trunks.size(); ++i)
        {
            const int sheet = prisms_[trunks[i]].size() == 3 ? sheets[3 * i + 1] : -1;
            if (sheet >= 0 && (ends[sheet] || barred[sheet]))
            {
                masks[i] = 1;
                again = true;
            }
        }
    }
    // A tree splits a triangular prism into hexahedra, in which its four prisms do not nest.
    for (std::size_t i = 0; !s_.thin && i < trunks.size(); ++i)
    {
        if (prisms_[trunks[i]].size() == 3 && masks[i] & 2 && cells_[trunks[i]].split)
        {
            barred[sheets[3 * i + 1]] = 1;
        }
    }

    Directions found;
    std::vector<int> label(ends.size(), -1);
    for (std::size_t i = 0; i < trunks.size(); ++i)
    {
        const Prism& prism = prisms_[trunks[i]];
        const std::array<Point, 3> axes = prism.axes(s_.points);
        eachLeaf(trunks[i],
                 [&](int leaf)
                 {
                     const int depth = cells_[leaf].level - cells_[trunks[i]].level;
                     for (int d = 0; d < 3; ++d)
                     {
                         const int own = prism.size() == 3 ? std::min(d, 1) : d;
                         const int sheet = sheets[3 * i + own];
                         if (sheet >= 0 && !barred[sheet] && label[sheet] < 0)
                         {
                             label[sheet] = static_cast<int>(found.ends.size());
                             found.ends.push_back(ends[sheet]);
                         }
                         found.sheet.push_back(sheet < 0 ? -1 : label[sheet]);
                         found.splits.push_back(prism.splits[own] + depth);
                         found.axes.push_back(std::ldexp(1.0, -depth) * axes[d]);
                     }
                 });
    }
    return found;
}

// One round of splits, before any tree has grown.
void Forest::splitTrunks(Masks masks)
{
    const std::vector<int> trunks = trunkCells();
    Classes classes;
    std::vector<int> sheets;
    std::vector<char> cut;
    const auto isCut = [&](int cell, int mask)
    {
        bool any = false;
        eachLooseEdge(cell, mask, [&](int a, int b) { any = any || cut[classes.of(a, b)]; });
        return any;
    };
    // A cell with a cut edge that it cannot follow stays whole.
    for (bool again = true; std::exchange(again, false);)
    {
        classes = joinEdges(trunks, masks);
        sheets = classify(trunks, masks, classes);
        cut.assign(classes.size(), 0);
        for (int sheet : sheets)
        {
            if (sheet >= 0)
            {
                cut[sheet] = 1;
            }
        }
        for (std::size_t i = 0; i < trunks.size(); ++i)
        {
            if (masks[i] && isCut(trunks[i], masks[i]))
            {
                masks[i] = 0;
                again = true;
            }
        }
    }
    if (place(cut, 1) < 0)
    {
        return;
    }

    std::vector<int> whole, outline;
    std::vector<std::pair<int, int>> halved, ends;
    for (std::size_t i = 0; i < trunks.size(); ++i)
    {
        eachLooseEdge(trunks[i], 0,
                      [&](int a, int b)
                      {
                          if (cut[classes.of(a, b)] && s_.edges.at(a, b).middle < 0)
                          {
                              s_.midpoint(a, b);
                              halved.emplace_back(a, b);
                          }
                      });
        if (!masks[i] && isCut(trunks[i], 0))
        {
            whole.push_back(trunks[i]);
            eachLooseEdge(trunks[i], 0,
                          [&](int a, int b)
                          {
                              if (const int sheet = classes.of(a, b); cut[sheet])
                              {
                                  ends.emplace_back(cells_[trunks[i]].root, nSheets_ + sheet);
                              }
                          });
        }
    }
    const auto adopt = [&](int cell, int nChildren)
    {
        Cell child = cells_[cell];
        child.parent = cell;
        cells_[cell].split = true;
        cells_[cell].firstChild = static_cast<int>(cells_.size());
        cells_[cell].nChildren = nChildren;
        cells_.resize(cellFaces_.size(), child);
    };
    const int firstSheet = nSheets_;
    nSheets_ += classes.size();
    for (std::size_t i = 0; i < trunks.size(); ++i)
    {
        if (masks[i])
        {
            Prism prism = prisms_[trunks[i]];
            for (int d = 0; d < 3; ++d)
            {
                const int sheet = sheets[3 * i + d];
                prism.lastSheet[d] = sheet < 0 ? prism.lastSheet[d] : firstSheet + sheet;
            }
            const Row faces = cellFaces_[trunks[i]];
            auto made = splitPrism(s_, prism, masks[i], {faces.begin(), faces.end()}, cellFaces_);
            adopt(trunks[i], static_cast<int>(made.size()));
            std::move(made.begin(), made.end(), std::back_inserter(prisms_));
        }
    }

    // Where a sheet ends, the cell takes the pieces of its faces and the new points as its own,
    // and is then like a starting cell with hanging points.
    for (const auto& [a, b] : halved)
    {
        s_.edges.at(a, b).hanging = true;
    }
    for (int cell : whole)
    {
        outline.clear();
        for (int sided : cellFaces_[cell])
        {
            Face& face = s_.faces[sided / 2];
            for (int k = 0; k < std::max(face.nChildren, 1); ++k)
            {
                outline.push_back(face.nChildren ? 2 * (face.firstChild + k) + sided % 2 : sided);
            }
            eachEdge(sided / 2,
                     [&](int a, int b) { face.hangs |= s_.edges.hangingPoint(a, b) >= 0; });
        }
        cellFaces_.append(outline);
        adopt(cell, 1);
        Prism copy = prisms_[cell];
        copy.bottom.clear();
        copy.top.clear();
        copy.directions = 0;
        prisms_.push_back(std::move(copy));
    }
    nFixed_ = static_cast<int>(cells_.size());
    rounds_.push_back({trunks, std::move(masks), std::move(ends)});
}

std::vector<std::uint8_t> Forest::sheetHistory() const
{
    std::vector<std::uint8_t> bytes(!rounds_.empty(), secondFormat);
    for (const Round& round : rounds_)
    {
        for (std::uint8_t mask : round.masks)
        {
            bytes.push_back(maskOffset + mask);
        }
    }
    return bytes;
}

// False if the bytes do not fit. A forest can only repeat the sheets that it has, if it has any.
bool Forest::replaySheets(const std::vector<std::uint8_t>& bytes)
{
    if (bytes.empty() || static_cast<int>(cells_.size()) > nRootCells_)
    {
        return bytes == sheetHistory();
    }
    if (bytes[0] != secondFormat)
    {
        throw std::invalid_argument("its history has a later format. Upgrade foamadapt");
    }
    findPrisms();
    for (std::size_t next = 1; next < bytes.size();)
    {
        Masks masks;
        for (int cell : trunkCells())
        {
            const int mask = next < bytes.size() ? bytes[next++] - maskOffset : -1;
            if (mask < 0 || !canSplit(cell, mask))
            {
                return false;
            }
            masks.push_back(static_cast<std::uint8_t>(mask));
        }
        splitTrunks(std::move(masks));
    }
    return bytes == sheetHistory();
}

bool Forest::canSplit(int cell, int mask) const
{
    const Prism& prism = prisms_[cell];
    bool can = (mask & ~prism.directions) == 0;
    for (int d = 0; can && d < 3; ++d)
    {
        if (mask >> d & 1)
        {
            can = prism.splits[d] < mostSplits;
            prism.eachEdge(d, [&](int a, int b) { can = can && !s_.edges.frozen(a, b); });
        }
    }
    return can;
}

std::vector<int> Forest::splitSheets(Forest& old, const std::vector<std::uint8_t>& masks)
{
    if (masks.size() != old.leafCells().size())
    {
        throw std::invalid_argument("there must be one mark for each cell");
    }
    old.findPrisms();
    findPrisms();
    replaySheets(old.sheetHistory());
    Masks own;
    auto next = masks.begin();
    for (int cell : old.trunkCells())
    {
        int mask = 0;
        old.eachLeaf(cell, [&](int) { mask |= *next++; });
        mask &= old.prisms_[cell].directions;
        own.push_back(static_cast<std::uint8_t>(old.canSplit(cell, mask) ? mask : 0));
    }
    splitTrunks(std::move(own));
    for (int cell : trunkCells())
    {
        imitate(cell, old, old.trunkAround(*this, cell));
    }
    return enclosingCells(old);
}

std::vector<int> Forest::mergeSheets(Forest& old, const std::vector<std::uint8_t>& marks)
{
    // A sheet stays if one of its halves has been split again, if it has a cell that stays, or
    // if it ends at a tree, which might grow differently without it.
    std::vector<char> stays(old.nSheets_);
    const auto keep = [&](int cell, int mask)
    {
        for (int d = 0; d < 3; ++d)
        {
            if (const int sheet = old.prisms_[cell].lastSheet[d]; sheet >= 0 && mask >> d & 1)
            {
                stays[sheet] = 1;
            }
        }
    };
    std::vector<char> hasTree(nRootCells_);
    auto next = marks.begin();
    for (int cell : old.trunkCells())
    {
        old.eachLeaf(cell, [&](int leaf) { keep(cell, *next++ && leaf == cell ? 0 : 7); });
        hasTree[old.cells_[cell].root] |= old.cells_[cell].split;
    }
    for (const Round& round : old.rounds_)
    {
        for (std::size_t i = 0; i < round.trunks.size(); ++i)
        {
            keep(round.trunks[i], round.masks[i]);
        }
        for (const auto& [root, sheet] : round.ends)
        {
            stays[sheet] |= hasTree[root];
        }
    }

    findPrisms();
    for (const Round& round : old.rounds_)
    {
        std::vector<int> wanted(cells_.size());
        for (std::size_t i = 0; i < round.trunks.size(); ++i)
        {
            const int cell = round.trunks[i];
            for (int d = 0; d < 3; ++d)
            {
                if (round.masks[i] >> d & 1 &&
                    stays[old.prisms_[old.cells_[cell].firstChild].lastSheet[d]])
                {
                    wanted[trunkAround(old, cell)] |= 1 << d;
                }
            }
        }
        Masks masks;
        for (int cell : trunkCells())
        {
            masks.push_back(static_cast<std::uint8_t>(canSplit(cell, wanted[cell]) * wanted[cell]));
        }
        splitTrunks(std::move(masks));
    }
    for (int cell : old.trunkCells())
    {
        imitate(trunkAround(old, cell), old, cell);
    }
    return old.enclosingCells(*this);
}

} // namespace foamadapt

// Finds where the children of a cell meet on its surface, and from that the faces between them.
#include "splitter.hpp"

#include <tuple>

namespace foamadapt
{

// Pairs each side with the one that runs back along it. False if some are left over.
bool Splitter::matchSides()
{
    std::size_t size = 256;
    while (size < 2 * sides_.size())
    {
        size *= 2;
    }
    table_.assign(size, -1);
    std::size_t matched = 0;
    for (int i = 0; i < static_cast<int>(sides_.size()); ++i)
    {
        Side& side = sides_[i];
        side.opposite = -1;
        const std::size_t low = std::min(side.from, side.to), high = std::max(side.from, side.to);
        for (std::size_t slot = (low * 40503 + high) * 2654435761U >> 11;; ++slot)
        {
            int& held = table_[slot & (size - 1)];
            if (held < 0)
            {
                held = i;
                break;
            }
            Side& other = sides_[held];
            if (other.opposite < 0 && other.from == side.to && other.to == side.from)
            {
                other.opposite = i;
                side.opposite = held;
                matched += 2;
                break;
            }
        }
    }
    return matched == sides_.size();
}

bool Splitter::findSeams()
{
    std::size_t count = 0;
    for (const Piece& piece : pieces_)
    {
        count += s_->corners[piece.face / 2].size();
    }
    sides_.resize(count);
    auto next = sides_.begin();
    for (int k = 0; k < static_cast<int>(pieces_.size()); ++k)
    {
        const Row v = s_->corners[pieces_[k].face / 2];
        const bool back = pieces_[k].face % 2;
        for (int i = 0, j = v.size() - 1; i < v.size(); j = i++)
        {
            *next++ = {v[back ? i : j], v[back ? j : i], k, -1};
        }
    }
    // A side that faces two shorter ones is halved.
    while (!matchSides())
    {
        const std::size_t before = sides_.size();
        for (std::size_t i = 0; i < before; ++i)
        {
            const Side side = sides_[i];
            const Edge* edge = side.opposite < 0 ? s_->edges.find(side.from, side.to) : nullptr;
            const auto startsThere = [&](const Side& other) { return other.from == edge->middle; };
            if (edge && (edge->hanging || std::any_of(sides_.begin(), sides_.end(), startsThere)))
            {
                sides_[i].to = edge->middle;
                sides_.push_back({edge->middle, side.to, side.piece, -1});
            }
        }
        if (sides_.size() == before)
        {
            return false;
        }
    }

    seams_.clear();
    for (const Side& side : sides_)
    {
        const Seam seam{pieces_[side.piece].child, pieces_[sides_[side.opposite].piece].child,
                        side.to, side.from};
        if (seam.low < seam.high)
        {
            const auto earlier = [](const Seam& a, const Seam& b)
            { return std::tie(a.low, a.high) < std::tie(b.low, b.high); };
            seams_.insert(std::upper_bound(seams_.begin(), seams_.end(), seam, earlier), seam);
        }
    }
    return true;
}

// Joins the seams between two children end to end. Only across a thin direction may there be two
// such chains.
bool Splitter::traceInner()
{
    inner_.clear();
    outlines_.clear();
    ends_.clear();
    for (auto begin = seams_.begin(), end = begin; begin != seams_.end(); begin = end)
    {
        end = std::find_if(begin, seams_.end(), [&](const Seam& s)
                           { return s.low != begin->low || s.high != begin->high; });
        outline_.clear();
        for (auto rest = begin; rest != end; ++rest)
        {
            const auto follows = [&](const Seam& s)
            { return !outline_.empty() && s.from == outline_.back(); };
            const auto isHead = [&](const Seam& s)
            { return std::none_of(rest, end, [&](const Seam& t) { return t.to == s.from; }); };
            auto next = std::find_if(rest, end, follows);
            if (next == end)
            {
                if (rest != begin && !s_->thin)
                {
                    return false;
                }
                next = std::find_if(rest, end, isHead);
                next = next == end ? rest : next;
                outline_.push_back(next->from);
            }
            outline_.push_back(next->to);
            std::iter_swap(rest, next);
        }
        const bool open = outline_.back() != outline_.front();
        if (!open)
        {
            outline_.pop_back();
        }
        for (int p : {outline_.front(), outline_.back()})
        {
            if (open && place(ends_, p) < 0)
            {
                ends_.push_back(p);
            }
        }
        inner_.push_back({begin->low, begin->high, open});
        outlines_.append(outline_);
    }
    return true;
}

} // namespace foamadapt

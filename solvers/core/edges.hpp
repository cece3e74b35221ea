// What a forest knows about the edges between its points.
#pragma once

#include <algorithm>
#include <vector>

namespace foamadapt
{

struct Edge
{
    int low = -1;
    int next = -1;
    int middle = -1;
    bool hanging = false; // its middle is older than it, and so is always in the mesh
    bool frozen = false;  // it is never cut
};

// Each point heads a short chain of its edges to older points.
class Edges
{
public:
    const Edge* find(int a, int b) const
    {
        for (int e = head(std::max(a, b)); e >= 0; e = edges_[e].next)
        {
            if (edges_[e].low == std::min(a, b))
            {
                return &edges_[e];
            }
        }
        return nullptr;
    }

    // Adds the edge if it is new. The reference dies with the next addition.
    Edge& at(int a, int b)
    {
        if (const Edge* edge = find(a, b))
        {
            return edges_[edge - edges_.data()];
        }
        const int high = std::max(a, b);
        if (high >= static_cast<int>(heads_.size()))
        {
            heads_.resize(2 * static_cast<std::size_t>(high), -1);
        }
        edges_.push_back({std::min(a, b), heads_[high]});
        heads_[high] = static_cast<int>(edges_.size()) - 1;
        return edges_.back();
    }

    // Edges are numbered as they are added.
    int label(int a, int b)
    {
        const Edge& edge = at(a, b);
        return static_cast<int>(&edge - edges_.data());
    }

    bool frozen(int a, int b) const
    {
        const Edge* edge = find(a, b);
        return edge != nullptr && edge->frozen;
    }

    // Visits the far end of each frozen edge to an older point.
    template <class Visit>
    void eachFrozen(int point, Visit&& visit) const
    {
        for (int e = head(point); e >= 0; e = edges_[e].next)
        {
            if (edges_[e].frozen)
            {
                visit(edges_[e].low);
            }
        }
    }

    int hangingPoint(int a, int b) const
    {
        const Edge* edge = find(a, b);
        return edge != nullptr && edge->hanging ? edge->middle : -1;
    }

    void hang(int a, int middle, int b)
    {
        Edge& edge = at(a, b);
        edge.middle = middle;
        edge.hanging = true;
    }

private:
    int head(int point) const
    {
        return point < static_cast<int>(heads_.size()) ? heads_[point] : -1;
    }

    std::vector<int> heads_{-1};
    std::vector<Edge> edges_;
};

} // namespace foamadapt

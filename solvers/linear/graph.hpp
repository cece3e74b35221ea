// Sparsity patterns, and the groups and orders that multigrid needs of them.
#pragma once

#include <algorithm>
#include <utility>
#include <vector>

namespace linear
{

using Labels = std::vector<int>;
using Reals = std::vector<double>;

// With fewer cells, waking the threads costs more than they save.
constexpr int leastShared = 1500;

// Row i has the sorted `columns` from `starts[i]` up to `starts[i + 1]`.
struct Graph
{
    Labels starts{0}, columns;

    int size() const { return int(starts.size()) - 1; }
    int find(int row, int column) const
    {
        const auto first = columns.begin();
        return int(std::lower_bound(first + starts[row], first + starts[row + 1], column) - first);
    }
    // Sorts `row`, drops its repeats, and moves it here.
    void append(Labels& row);
    Graph transposed(int width) const;
};

// Row g lists the i with `group[i] == g`.
Graph membersOf(const Labels& group);

// The links between groups, and the sums of their `weights`.
std::pair<Graph, Reals> merged(const Graph& graph, const Reals& weights, const Labels& group);

// Joins each node to the free neighbour of its heaviest link.
Labels paired(const Graph& graph, const Reals& weights);

// `place` is each node's new label. No link joins two of the parts that `ends` bounds, so threads
// can sweep them at once; the nodes from `ends.back()` on lie between them. The parts do not depend
// on the number of threads, so neither does any result.
struct Order
{
    Labels place, ends;
};
Order ordered(const Graph& graph);

} // namespace linear

#include "graph.hpp"

#include <numeric>

namespace linear
{

namespace
{

constexpr int leastPart = 700, cellsForSplit = 20000, mostParts = 16;

// Sorts the nodes of one `part` by their distance from the first, breadth first.
void spread(const Graph& graph, const Labels& part, Labels& nodes)
{
    std::vector<bool> seen(graph.size());
    Labels found;
    for (int seed : nodes)
    {
        if (seen[seed])
            continue;
        seen[seed] = true;
        found.push_back(seed);
        for (size_t next = found.size() - 1; next < found.size(); ++next)
            for (int e = graph.starts[found[next]]; e < graph.starts[found[next] + 1]; ++e)
                if (const int j = graph.columns[e]; !seen[j] && part[j] == part[seed])
                {
                    seen[j] = true;
                    found.push_back(j);
                }
    }
    nodes.assign(found.rbegin(), found.rend());
}

} // namespace

void Graph::append(Labels& row)
{
    std::sort(row.begin(), row.end());
    columns.insert(columns.end(), row.begin(), std::unique(row.begin(), row.end()));
    starts.push_back(int(columns.size()));
    row.clear();
}

Graph Graph::transposed(int width) const
{
    Graph turned{Labels(width + 1), Labels(columns.size())};
    for (int j : columns)
        ++turned.starts[j + 1];
    std::partial_sum(turned.starts.begin(), turned.starts.end(), turned.starts.begin());
    Labels next = turned.starts;
    for (int i = 0; i < size(); ++i)
        for (int e = starts[i]; e < starts[i + 1]; ++e)
            turned.columns[next[columns[e]]++] = i;
    return turned;
}

Graph membersOf(const Labels& group)
{
    Graph rows{Labels(group.size() + 1), group};
    std::iota(rows.starts.begin(), rows.starts.end(), 0);
    return rows.transposed(*std::max_element(group.begin(), group.end()) + 1);
}

std::pair<Graph, Reals> merged(const Graph& graph, const Reals& weights, const Labels& group)
{
    const Graph members = membersOf(group);
    Graph coarse;
    Labels row;
    for (int g = 0; g < members.size(); ++g)
    {
        for (int m = members.starts[g]; m < members.starts[g + 1]; ++m)
            for (int i = members.columns[m], e = graph.starts[i]; e < graph.starts[i + 1]; ++e)
                row.push_back(group[graph.columns[e]]);
        coarse.append(row);
    }
    Reals sums(coarse.columns.size());
    for (int i = 0; i < graph.size(); ++i)
        for (int e = graph.starts[i]; e < graph.starts[i + 1]; ++e)
            sums[coarse.find(group[i], group[graph.columns[e]])] += weights[e];
    return {coarse, sums};
}

Labels paired(const Graph& graph, const Reals& weights)
{
    Labels group(graph.size(), -1);
    int count = 0;
    for (int i = 0; i < graph.size(); ++i)
    {
        if (group[i] >= 0)
            continue;
        double heaviest = 0, best = 0;
        int partner = i;
        for (int e = graph.starts[i]; e < graph.starts[i + 1]; ++e)
            if (const int j = graph.columns[e]; j != i)
            {
                heaviest = std::max(heaviest, weights[e]);
                if (group[j] < 0 && weights[e] > 1.001 * best)
                    best = weights[e], partner = j;
            }
        group[i] = group[best > 0.25 * heaviest ? partner : i] = count++;
    }
    return group;
}

Order ordered(const Graph& graph)
{
    const int n = graph.size();
    Labels part(n);
    std::vector<Labels> parts(1, Labels(n));
    std::iota(parts[0].begin(), parts[0].end(), 0);
    spread(graph, part, parts[0]);
    spread(graph, part, parts[0]);
    while (parts.size() < mostParts &&
           parts[0].size() > (parts.size() > 1 ? cellsForSplit : 2 * leastPart))
        for (int count = int(parts.size()), p = 0; p < count; ++p)
        {
            if (count > 1)
                spread(graph, part, parts[p]);
            parts.emplace_back(parts[p].begin() + parts[p].size() / 2, parts[p].end());
            parts[p].resize(parts[p].size() / 2);
            for (int i : parts.back())
                part[i] = count + p;
        }

    Order order{Labels(n), {0}};
    Labels between;
    int next = 0;
    for (const Labels& nodes : parts)
    {
        for (int i : nodes)
        {
            bool inside = true;
            for (int e = graph.starts[i]; e < graph.starts[i + 1]; ++e)
                inside &= part[graph.columns[e]] <= part[i];
            if (inside)
                order.place[i] = next++;
            else
                between.push_back(i);
        }
        order.ends.push_back(next);
    }
    for (int i : between)
        order.place[i] = next++;
    return order;
}

} // namespace linear

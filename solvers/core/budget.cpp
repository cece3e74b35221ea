// Spends a budget of cells on the most urgent requests.
//
// A request passes its urgency on to all that it needs, so that any cut gives a balanced choice.
#include "forest.hpp"

#include <functional>

namespace foamadapt
{
namespace
{

void maxOverStacks(std::vector<int>& values, const std::vector<int>& stacks)
{
    for (std::size_t i = 0; i < stacks.size(); ++i)
    {
        values[stacks[i]] = std::max(values[stacks[i]], values[i]);
    }
    for (std::size_t i = 0; i < stacks.size(); ++i)
    {
        values[i] = values[stacks[i]];
    }
}

} // namespace

int Forest::mostChildren(int cell) const
{
    const Row faces = cellFaces_[cell];
    if (s_.thin)
    {
        return std::max(faces.size() - 2, 4);
    }
    return 2 * faces.size() - 4; // the most corners that so many faces can have
}

void Forest::balance(Requests& requests, const std::vector<int>& leaves,
                     const std::vector<int>& stacks) const
{
    int top = 0;
    for (int leaf : leaves)
    {
        top = std::max(top, cells_[leaf].level);
    }
    std::vector<int> front(leaves.size());
    for (int level = top; level >= 0; --level)
    {
        maxOverStacks(requests.split, stacks);
        bool any = false;
        for (std::size_t i = 0; i < leaves.size(); ++i)
        {
            const bool asks = cells_[leaves[i]].level == level && requests.split[i] > 0;
            front[i] = asks ? requests.split[i] : none;
            any = any || asks;
        }
        if (!any)
        {
            continue;
        }
        const std::vector<int> highest = highestAtPoints(leaves, front);
        for (std::size_t i = 0; i < leaves.size(); ++i)
        {
            const int own = cells_[leaves[i]].level;
            if (own <= level)
            {
                int& request = own < level ? requests.split[i] : requests.keep[i];
                eachCorner(leaves[i], [&](int p) { request = std::max(request, highest[p]); });
            }
        }
    }
}

Choice Forest::choose(Requests requests, const std::vector<int>& stacks, long most) const
{
    constexpr int always = std::numeric_limits<int>::max();
    const std::vector<int> leaves = leafCells();
    const int n = static_cast<int>(leaves.size());
    balance(requests, leaves, stacks);

    std::vector<int> levels(n);
    for (int i = 0; i < n; ++i)
    {
        levels[i] = leaves[i] < nRootCells_ ? none : cells_[leaves[i]].level;
    }
    const std::vector<int> deepest = highestAtPoints(leaves, levels);
    std::vector<std::pair<int, int>> families; // their first leaf, and their size
    std::vector<int> keep(n, always);
    for (int i = 0; i < n; ++i)
    {
        const int parent = cells_[leaves[i]].parent;
        if (parent < 0 || cells_[parent].firstChild != leaves[i])
        {
            continue;
        }
        const int size = cells_[parent].nChildren;
        int urgency = 0;
        for (int k = i; k < i + size && urgency < always; ++k)
        {
            bool free = leaves[k] == leaves[i] + k - i;
            eachCorner(leaves[k], [&](int p) { free = free && deepest[p] <= levels[i]; });
            urgency = free ? std::max({urgency, requests.keep[k], requests.split[k]}) : always;
        }
        if (urgency < always)
        {
            families.emplace_back(i, size);
            std::fill_n(keep.begin() + i, size, urgency);
        }
    }
    maxOverStacks(keep, stacks);

    std::vector<std::pair<int, int>> claims; // their urgency, and the leaves that they add
    long count = n, asked = 0;
    for (const auto& [first, size] : families)
    {
        const int urgency = *std::max_element(&keep[first], &keep[first] + size);
        std::fill_n(keep.begin() + first, size, urgency);
        count -= urgency < always ? size - 1 : 0;
        if (urgency > 0 && urgency < always)
        {
            claims.emplace_back(urgency, size - 1);
            asked += size - 1;
        }
    }
    for (int i = 0; i < n; ++i)
    {
        if (requests.split[i] > 0)
        {
            claims.emplace_back(requests.split[i], mostChildren(leaves[i]) - 1);
            asked += claims.back().second;
        }
    }
    int cut = 0;
    if (count + asked > most)
    {
        std::sort(claims.begin(), claims.end(), std::greater<>());
        for (auto claim = claims.begin(); claim != claims.end() && cut == 0; ++claim)
        {
            count += claim->second;
            cut = count > most ? claim->first : 0;
        }
    }

    Choice choice{std::vector<std::uint8_t>(n), std::vector<std::uint8_t>(n), cut > 0};
    for (int i = 0; i < n; ++i)
    {
        choice.split[i] = requests.split[i] > cut;
        choice.merge[i] = keep[i] <= cut;
    }
    return choice;
}

} // namespace foamadapt

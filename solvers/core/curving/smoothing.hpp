// Implicit Laplacian smoothing on a graph: solves (I + L) x = b.
#pragma once

#include "algebra.hpp"

#include <map>
#include <set>

namespace foamadapt
{

class Smoothing
{
public:
    Smoothing() = default;

    // `links` has the weights from each node to its neighbours. Nodes are eliminated in the order
    // of least degree. Nothing is subtracted, so weights of any size lose no digits.
    explicit Smoothing(std::vector<std::map<int, double>> links)
    {
        std::vector<double> own(links.size(), 1);
        std::set<std::pair<int, int>> waiting;
        for (int i : where(count(links), [&](int k) { return !links[k].empty(); }))
        {
            waiting.emplace(count(links[i]), i);
        }
        while (!waiting.empty())
        {
            const int node = waiting.extract(waiting.begin()).value().second;
            Step step{node, own[node], {links[node].begin(), links[node].end()}};
            for (const auto& link : step.links)
            {
                step.pivot += link.second;
            }
            for (const auto& [i, weight] : step.links)
            {
                waiting.erase({count(links[i]), i});
                links[i].erase(node);
                own[i] += weight * own[node] / step.pivot;
                for (const auto& [j, other] : step.links)
                {
                    if (i != j)
                    {
                        links[i][j] += weight * other / step.pivot;
                    }
                }
                waiting.emplace(count(links[i]), i);
            }
            links[node].clear();
            steps_.push_back(std::move(step));
        }
    }

    template <class Value>
    std::vector<Value> operator()(std::vector<Value> x) const
    {
        for (const Step& step : steps_)
        {
            x[step.node] = (1 / step.pivot) * x[step.node];
            for (const auto& [i, weight] : step.links)
            {
                x[i] = x[i] + weight * x[step.node];
            }
        }
        for (auto step = steps_.rbegin(); step != steps_.rend(); ++step)
        {
            for (const auto& [i, weight] : step->links)
            {
                x[step->node] = x[step->node] + (weight / step->pivot) * x[i];
            }
        }
        return x;
    }

private:
    struct Step
    {
        int node;
        double pivot;
        std::vector<std::pair<int, double>> links;
    };

    std::vector<Step> steps_;
};

} // namespace foamadapt

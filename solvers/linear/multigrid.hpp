// An approximate inverse of a nearest-neighbour Jacobian, in single precision.
#pragma once

#include "blocks.hpp"

#include <memory>
#include <numeric>

namespace linear
{

// A V-cycle smooths only after the coarser level, which suits a flow whose waves travel. Where the
// pressure acts at once everywhere it takes a W-cycle, with smoothing on both sides.
enum class Cycle
{
    V,
    W
};

// One level: the sums of a finer matrix over groups of its cells, with their incomplete factors.
// Those sums are the upwind scheme on the merged cells, so no level needs geometry.
template <int M>
class Multigrid
{
public:
    using Values = std::vector<Column<float, M>>;

    Multigrid(const Graph& finer, const Reals& links, Cycle cycle, double boost)
        : Multigrid(finer, links, alone(finer.size()), cycle, boost, true)
    {
    }

    Multigrid(const Graph& finer, const Reals& links, Labels group, Cycle cycle, double boost,
              bool finest)
        : cycle_(cycle), boost_(boost), finest_(finest), group_(std::move(group))
    {
        const Order order = ordered(merged(finer, links, group_).first);
        for (int& g : group_)
            g = order.place[g];
        ends_ = order.ends;
        members_ = membersOf(group_);
        Reals weights;
        std::tie(graph_, weights) = merged(finer, links, group_);
        matrix_ = std::make_unique<BlockMatrix<float, M>>(graph_);
        for (int i = 0; i < finer.size(); ++i)
            for (int e = finer.starts[i]; e < finer.starts[i + 1]; ++e)
                place_.push_back(graph_.find(group_[i], group_[finer.columns[e]]));
        const int n = graph_.size();
        for (int i = 0; i < n; ++i)
            diagonal_.push_back(graph_.find(i, i));
        pivots_.resize(n), right_.resize(n), solution_.resize(n), work_.resize(n);

        Labels next = paired(graph_, weights);
        const auto [pairs, pairLinks] = merged(graph_, weights, next);
        const Labels again = paired(pairs, pairLinks);
        for (int& g : next)
            g = again[g];
        if (n > coarsest && *std::max_element(next.begin(), next.end()) < 0.6 * n)
            coarser_ = std::make_unique<Multigrid>(graph_, weights, next, cycle, boost, false);
    }

    void factorise(const Graph& finer, const Block<float, M>* entries)
    {
        auto& blocks = matrix_->blocks;
#pragma omp parallel for if (shared())
        for (int g = 0; g < graph_.size(); ++g)
        {
            std::fill(&blocks[0] + graph_.starts[g], &blocks[0] + graph_.starts[g + 1],
                      Block<float, M>{});
            for (int m = members_.starts[g]; m < members_.starts[g + 1]; ++m)
                for (int i = members_.columns[m], e = finer.starts[i]; e < finer.starts[i + 1]; ++e)
                    addScaled(blocks[place_[e]], 1, entries[e]);
        }
        forwards(
            [&](int i)
            {
                Block<double, M> pivot{};
                addScaled(pivot, boost_, blocks[diagonal_[i]]);
                for (int e = graph_.starts[i]; e < diagonal_[i]; ++e)
                {
                    const int j = graph_.columns[e];
                    const Block<float, M>& upper = blocks[graph_.find(j, i)];
                    for (int c = 0; c < M; ++c)
                    {
                        Column<double, M> through{}, fill{};
                        addProduct(through, pivots_[j], upper[c]);
                        addProduct(fill, blocks[e], through);
                        addScaled(pivot[c], -1, fill);
                    }
                }
                pivots_[i] = {};
                addScaled(pivots_[i], 1, inverse(pivot));
            });
        if (coarser_)
            coarser_->factorise(graph_, blocks.data());
    }

    // Adds to `x` the correction for the residual `b`, both on the finer cells.
    void correct(const Column<float, M>* b, Column<float, M>* x)
    {
#pragma omp parallel for if (shared())
        for (int g = 0; g < graph_.size(); ++g)
        {
            right_[g] = solution_[g] = {};
            for (int m = members_.starts[g]; m < members_.starts[g + 1]; ++m)
                addScaled(right_[g], 1, b[members_.columns[m]]);
            work_[g] = right_[g];
        }
        const int visits = !coarser_ ? 0 : cycle_ == Cycle::W && !finest_ ? 2 : 1;
        for (int visit = 0; visit < visits; ++visit)
        {
            if (cycle_ == Cycle::W)
            {
                smooth();
                remainder();
            }
            coarser_->correct(work_.data(), solution_.data());
            remainder();
        }
        smooth();
#pragma omp parallel for if (shared())
        for (size_t i = 0; i < group_.size(); ++i)
            addScaled(x[i], 1, solution_[group_[i]]);
    }

private:
    static constexpr int coarsest = 40;

    Cycle cycle_;
    double boost_; // of the diagonal, without which the factors are unstable
    bool finest_;
    Labels group_, place_, ends_, diagonal_;
    Graph members_, graph_;
    std::unique_ptr<BlockMatrix<float, M>> matrix_;
    std::vector<Block<float, M>> pivots_;
    Values right_, solution_, work_;
    std::unique_ptr<Multigrid> coarser_;

    static Labels alone(int n)
    {
        Labels labels(n);
        std::iota(labels.begin(), labels.end(), 0);
        return labels;
    }

    bool shared() const { return ends_.size() > 2; }

    template <class Work>
    void forwards(Work work) const
    {
#pragma omp parallel for if (shared()) schedule(dynamic)
        for (size_t part = 1; part < ends_.size(); ++part)
            for (int i = ends_[part - 1]; i < ends_[part]; ++i)
                work(i);
        for (int i = ends_.back(); i < graph_.size(); ++i)
            work(i);
    }

    template <class Work>
    void backwards(Work work) const
    {
        for (int i = graph_.size() - 1; i >= ends_.back(); --i)
            work(i);
#pragma omp parallel for if (shared()) schedule(dynamic)
        for (size_t part = 1; part < ends_.size(); ++part)
            for (int i = ends_[part] - 1; i >= ends_[part - 1]; --i)
                work(i);
    }

    void remainder()
    {
#pragma omp parallel for if (shared())
        for (int i = 0; i < graph_.size(); ++i)
        {
            work_[i] = right_[i];
            addScaled(work_[i], -1, matrix_->times(i, solution_.data()));
        }
    }

    // Solves with the factors for the residual in `work_`, and adds that to the solution.
    void smooth()
    {
        const auto sum = [&](int first, int last)
        {
            Column<float, M> found{};
            for (int e = first; e < last; ++e)
                addProduct(found, matrix_->blocks[e], work_[graph_.columns[e]]);
            return found;
        };
        forwards(
            [&](int i)
            {
                Column<float, M> rest = work_[i], step{};
                addScaled(rest, -1, sum(graph_.starts[i], diagonal_[i]));
                addProduct(step, pivots_[i], rest);
                work_[i] = step;
            });
        backwards(
            [&](int i)
            {
                Column<float, M> step{};
                addProduct(step, pivots_[i], sum(diagonal_[i] + 1, graph_.starts[i + 1]));
                addScaled(work_[i], -1, step);
                addScaled(solution_[i], 1, work_[i]);
            });
    }
};

} // namespace linear

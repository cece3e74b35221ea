#include "jacobian.H"

#include "colouring.H"
#include "fork.H"

#include <algorithm>
#include <cmath>
#include <deque>

namespace foamadapt
{
namespace
{

class Assembly
{
public:
    Assembly(const Layout& layout, const Residual& residual, const Values& state,
             const Values& steps)
        : layout_(layout), nStates_(layout.nStates()), walk_(layout), residual_(residual),
          state_(state), steps_(steps), trial_(state), columns_(nStates_)
    {
        residual_(state_, base_);
        nGoals_ = (static_cast<int>(base_.size()) - nStates_) / layout.nCells;
        gradients_.resize(std::size_t(nGoals_) * nStates_);
    }

    // Perturbs states that are far apart, and sees how far from them the residual moves.
    Reach measureReach(int variable, Reach reach)
    {
        constexpr int limit = 4;
        const auto [first, last] = sitesOf(variable);
        std::vector<char> claimed(walk_.nSites());
        std::vector<int> probes;
        for (int site = last - 1; site >= first; site -= 7)
        {
            const std::vector<int>& near = walk_.around(site, {limit, limit});
            if (std::none_of(near.begin(), near.end(), [&](int s) { return claimed[s]; }))
            {
                probes.push_back(site - first);
                for (int s : near)
                {
                    claimed[s] = 1;
                }
            }
        }
        perturb(variable, probes);
        for (int probe : probes)
        {
            const std::vector<int>& near = walk_.around(first + probe, {limit, limit});
            double largest[2] = {0, 0};
            for (int pass = 0; pass < 2; ++pass)
            {
                for (std::size_t i = 0; i < near.size(); ++i)
                {
                    const bool isFace = near[i] >= layout_.nCells;
                    int& rings = isFace ? reach.faces : reach.cells;
                    eachRow(near[i],
                            [&](int row)
                            {
                                const double change = std::abs(moved_[row] - base_[row]);
                                largest[isFace] = std::max(largest[isFace], change);
                                if (pass == 1 && change > 1e-5 * largest[isFace])
                                {
                                    rings = std::max(rings, walk_.rings[i]);
                                }
                            });
                }
            }
        }
        return reach;
    }

    // Variables of the cells with one reach have the same groups.
    void findGroups(int variable, Reach reach)
    {
        Groups& groups = (*layout_.colours)[stencilOf(variable, reach)];
        if (groups.empty())
        {
            groups = colour(reached(variable, reach), walk_.nSites());
        }
    }

    void differentiate(int variable, Reach reach, Share share)
    {
        const int first = sitesOf(variable).first;
        const Lists& stencils = reached(variable, reach);
        for (const std::vector<int>& group : layout_.colours->at(stencilOf(variable, reach)))
        {
            if (nGroups_++ % share.count != share.index)
            {
                continue;
            }
            perturb(variable, group);
            for (int i : group)
            {
                gather(indexOf(first + i, variable), stencils[i]);
            }
        }
    }

    // Takes in the columns that another process sent.
    void merge(Channel& channel)
    {
        const auto pointers = channel.receive<std::int64_t>();
        for (int column = 0; column < nStates_; ++column)
        {
            if (const int size = pointers.at(column + 1) - pointers[column])
            {
                columns_[column] = {rows_.size() + pointers[column], size};
            }
        }
        const auto append = [](auto& to, const auto& more)
        { to.insert(to.end(), more.begin(), more.end()); };
        append(rows_, channel.receive<std::int32_t>());
        append(values_, channel.receive<double>());
        const Values gradients = channel.receive<double>();
        std::transform(gradients.begin(), gradients.end(), gradients_.begin(), gradients_.begin(),
                       std::plus<>());
    }

    void send(Channel& channel) const
    {
        std::vector<std::int64_t> pointers{0};
        for (const Column& column : columns_)
        {
            pointers.push_back(pointers.back() + column.size);
        }
        channel.send(pointers);
        sendEntries(channel, rows_);
        sendEntries(channel, values_);
        channel.send(gradients_);
    }

private:
    struct Column
    {
        std::size_t start = 0;
        int size = 0;
    };

    std::pair<int, int> sitesOf(int variable) const
    {
        return variable < layout_.perCell ? std::pair(0, layout_.nCells)
                                          : std::pair(layout_.nCells, walk_.nSites());
    }

    Stencil stencilOf(int variable, Reach reach) const
    {
        return {sitesOf(variable).first, reach.cells, reach.faces, layout_.faceStates};
    }

    // The sites that each of a variable's states acts on. Only the last such table is kept.
    const Lists& reached(int variable, Reach reach)
    {
        if (const Stencil stencil = stencilOf(variable, reach); stencil != listed_)
        {
            const auto [first, last] = sitesOf(variable);
            reached_ = {};
            reached_ = stencils(walk_, first, last, reach);
            listed_ = stencil;
        }
        return reached_;
    }

    int indexOf(int site, int variable) const
    {
        return site < layout_.nCells ? site * layout_.perCell + variable
                                     : layout_.firstFace() + site - layout_.nCells;
    }

    template <class Visit>
    void eachRow(int site, Visit&& visit) const
    {
        for (int v = 0; v < (site < layout_.nCells ? layout_.perCell : 1); ++v)
        {
            visit(indexOf(site, v));
        }
    }

    // The `group` counts from the variable's first site.
    void perturb(int variable, const std::vector<int>& group)
    {
        const int first = sitesOf(variable).first;
        for (int i : group)
        {
            trial_[indexOf(first + i, variable)] += steps_[indexOf(first + i, variable)];
        }
        residual_(trial_, moved_);
        for (int i : group)
        {
            trial_[indexOf(first + i, variable)] = state_[indexOf(first + i, variable)];
        }
    }

    void gather(int column, Lists::Range sites)
    {
        const double step = (state_[column] + steps_[column]) - state_[column];
        columns_[column].start = rows_.size();
        for (int site : sites)
        {
            eachRow(site,
                    [&](int row)
                    {
                        if (moved_[row] != base_[row])
                        {
                            rows_.push_back(row);
                            values_.push_back((moved_[row] - base_[row]) / step);
                            ++columns_[column].size;
                        }
                    });
            for (int goal = 0; site < layout_.nCells && goal < nGoals_; ++goal)
            {
                const std::size_t row = nStates_ + std::size_t(goal) * layout_.nCells + site;
                gradients_[std::size_t(goal) * nStates_ + column] +=
                    (moved_[row] - base_[row]) / step;
            }
        }
    }

    template <class T>
    void sendEntries(Channel& channel, const std::deque<T>& entries) const
    {
        channel.begin(entries.size() * sizeof(T));
        std::vector<T> piece;
        for (const Column& column : columns_)
        {
            const auto start = entries.begin() + column.start;
            piece.assign(start, start + column.size);
            channel.write(piece.data(), piece.size() * sizeof(T));
        }
    }

    const Layout& layout_;
    int nStates_;
    int nGoals_;
    int nGroups_ = 0;
    Neighbourhood walk_;
    Stencil listed_{-1};
    Lists reached_;
    const Residual& residual_;
    const Values& state_;
    const Values& steps_;
    Values base_, trial_, moved_, gradients_;
    std::vector<Column> columns_;
    std::deque<std::int32_t> rows_; // deques grow without the copy that doubles a vector's peak
    std::deque<double> values_;
};

} // namespace

void sendJacobian(Channel& channel, const Layout& layout, std::vector<Reach> reach, bool widen,
                  const Residual& residual, const Values& state, const Values& steps, Share share)
{
    Assembly assembly(layout, residual, state, steps);
    for (int variable = 0; variable < static_cast<int>(reach.size()); ++variable)
    {
        if (widen)
        {
            reach[variable] = assembly.measureReach(variable, reach[variable]);
        }
        assembly.findGroups(variable, reach[variable]);
    }

    // OpenFOAM's fields cannot be shared by threads, so the other cores get copies of the process.
    std::vector<Fork> forks(share.cores - 1);
    const auto work = [&](int core)
    {
        const Share own{share.index * share.cores + core, share.count * share.cores};
        for (int variable = 0; variable < static_cast<int>(reach.size()); ++variable)
        {
            assembly.differentiate(variable, reach[variable], own);
        }
    };
    for (int core = 1; core < share.cores; ++core)
    {
        forks[core - 1].start(
            [&](Channel& parent)
            {
                work(core);
                assembly.send(parent);
            });
    }
    work(0);
    for (Fork& fork : forks)
    {
        assembly.merge(fork.answers());
    }
    assembly.send(channel);
}

} // namespace foamadapt

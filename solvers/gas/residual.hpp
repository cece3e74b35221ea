// The residual: what leaves each cell through its faces, less its sources.
#pragma once

#include "linear/blocks.hpp"
#include "boundary.hpp"
#include "grid.hpp"

namespace gas
{

template <class L>
class Residual
{
public:
    static constexpr int D = L::D, M = L::M, P = L::P;
    using State = typename L::template State<double>;
    using Slopes = typename L::template Slopes<double>;

    // A face's flux depends on two states and, if it is viscous, on slopes.
    static constexpr int inputs = (L::viscous ? 2 + D : 2) * M;

    const Gas gas;
    const Grid grid;
    const std::vector<Condition<L>> conditions;
    std::vector<State> states, fluxes;
    std::vector<Slopes> slopes;
    Reals limiter;

    Residual(const Gas& aGas, Grid aGrid, std::vector<Condition<L>> someConditions)
        : gas(aGas), grid(std::move(aGrid)), conditions(std::move(someConditions)),
          fluxes(grid.faces.size()), slopes(grid.cells.size()), limiter(grid.cells.size())
    {
    }

    int size() const { return int(grid.cells.size()); }

    // Slopes are halved where p misses its linear fit by the share `roughness`. 0 gives first
    // order.
    void evaluate(const State* q, double roughness, State* residual)
    {
        states.assign(q, q + size());
        roughness_ = roughness;
#pragma omp parallel if (size() > leastShared)
        {
#pragma omp for
            for (int i = 0; i < size(); ++i)
                fit(i);
#pragma omp for schedule(dynamic, 1024)
            for (int f = 0; f < int(fluxes.size()); ++f)
                fluxes[f] = flux<double>(f);
#pragma omp for
            for (int i = 0; i < size(); ++i)
            {
                residual[i] = hasSource(i) ? sink<double>(i) : State{};
                for (int e = grid.sides.starts[i]; e < grid.sides.starts[i + 1]; ++e)
                    addScaled(residual[i], 1 - 2 * (grid.sides.columns[e] % 2),
                              fluxes[grid.sides.columns[e] / 2]);
            }
        }
    }

    // The unlimited change from a cell's centre along an arm.
    State rise(int cell, const Vector& arm) const
    {
        State sum{};
        for (int d = 0; d < D; ++d)
            addScaled(sum, arm[d], slopes[cell][d]);
        return sum;
    }

    // A slope that would leave no positive p or T on a face is not used there.
    bool isSafe(int cell, const State& change) const
    {
        return limiter[cell] * change[P] > -0.9 * states[cell][P] &&
               limiter[cell] * change[L::T] > -0.9 * states[cell][L::T];
    }

    State reconstruct(int cell, const Vector& arm) const
    {
        State q = states[cell];
        if (const State change = rise(cell, arm); isSafe(cell, change))
            addScaled(q, limiter[cell], change);
        return q;
    }

    // The inputs of an internal face are its two reconstructed states and its own slopes. Those of
    // a boundary face are its reconstructed state, and its cell's state and slopes.
    template <class S>
    typename L::template State<S> flux(int f) const
    {
        const Face& face = grid.faces[f];
        const auto [a, b] = face.cells;
        const auto left = input<S>(reconstruct(a, face.arms[0]), 0);
        typename L::template State<S> found;
        if (b < 0)
            found = Boundary<L, S>::flux(gas, conditions[f - grid.internal], left,
                                         input<S>(states[a], 1), input<S>(slopes[a]), face.normal,
                                         face.arms[0], grid.cells[a].hoop);
        else
        {
            const auto right = input<S>(reconstruct(b, face.arms[1]), 1);
            // Between thin cells, less dissipation would let sound grow.
            const double leastMach = lowMach * std::max(grid.stretch[f] / 3, 1.0);
            found = Riemann<L, S>::flux(gas, left, right, face.normal, leastMach);
            if constexpr (L::viscous)
            {
                typename L::template State<S> mean;
                for (int k = 0; k < M; ++k)
                    mean[k] = 0.5 * (left[k] + right[k]);
                Vector hoop{};
                addScaled(hoop, 0.5, grid.cells[a].hoop), addScaled(hoop, 0.5, grid.cells[b].hoop);
                const auto diffused =
                    Viscous<L, S>::flux(gas, mean, input<S>(faceSlopes(face)), face.normal, hoop);
                for (int k = 1; k < M; ++k)
                    found[k] += diffused[k];
            }
        }
        for (S& part : found)
            part = part * face.area;
        return found;
    }

    bool hasSource(int i) const { return L::turbulent || grid.cells[i].hoop != Vector{}; }

    // The inputs are the cell's state, nothing, and its slopes.
    template <class S>
    typename L::template State<S> sink(int i) const
    {
        const Cell& cell = grid.cells[i];
        const auto q = input<S>(states[i], 0);
        auto g = input<S>(slopes[i]);
        // A one-sided slope of nuTilda would feed a peak on the boundary faster than it diffuses.
        if constexpr (L::turbulent)
            for (int e = grid.sides.starts[i]; e < grid.sides.starts[i + 1]; ++e)
                if (const int f = grid.sides.columns[e] / 2;
                    f >= grid.internal && conditions[f - grid.internal].kind != noSlip)
                {
                    S across = 0;
                    for (int d = 0; d < D; ++d)
                        across += g[d][L::Nu] * grid.faces[f].normal[d];
                    for (int d = 0; d < D; ++d)
                        g[d][L::Nu] -= across * grid.faces[f].normal[d];
                }
        typename L::template State<S> found{};
        S push = 1 - q[P];
        if constexpr (L::viscous)
            push += Viscous<L, S>::hoopStress(gas, q, g, cell.hoop);
        for (int d = 0; d < D; ++d)
            found[L::U + d] = push * (cell.volume * cell.hoop[d]);
        if constexpr (L::turbulent)
            found[L::Nu] = -cell.volume * Viscous<L, S>::source(gas, q, g, cell.wallDistance);
        return found;
    }

    // What the difference between a face's two cells, beyond their mean slope, adds to its slopes.
    static Vector damping(const Face& face)
    {
        Vector t{};
        addScaled(t, 1 / dot(face.normal, face.span()), face.normal);
        return t;
    }

    // The derivatives of a cell's limiter with respect to p, for each entry of its stencil.
    void differentiateLimiter(int i, double* byEntry) const
    {
        const int first = grid.stencil.starts[i], last = grid.stencil.starts[i + 1];
        Vector lever{};
        double sum = 0, squares = 0;
        for (int e = first; e < last; ++e)
        {
            const double miss = byEntry[e] = misfit(i, e);
            addScaled(lever, miss, grid.offsets[e]);
            sum += miss, squares += miss * miss;
        }
        const double p = states[i][P];
        const double factor = roughness_ ? -2 * square(limiter[i] / roughness_) * share(i) / p : 0;
        for (int e = first; e < last; ++e)
            byEntry[e] = factor * (byEntry[e] - dot(lever, grid.weights[e]) -
                                   (grid.stencil.columns[e] == i ? sum + squares : 0));
    }

private:
    double roughness_ = 0;

    double share(int i) const
    {
        return 2.0 * D / std::max(grid.stencil.starts[i + 1] - grid.stencil.starts[i] - 1, 2 * D);
    }

    double misfit(int i, int e) const
    {
        double miss = states[grid.stencil.columns[e]][P] - states[i][P];
        for (int d = 0; d < D; ++d)
            miss -= grid.offsets[e][d] * slopes[i][d][P];
        return miss / states[i][P];
    }

    // The limiter is 1 - O(h^4) in smooth flow, has every derivative, and turns with the mesh.
    void fit(int i)
    {
        slopes[i] = {};
        for (int e = grid.stencil.starts[i]; e < grid.stencil.starts[i + 1]; ++e)
        {
            State change = states[grid.stencil.columns[e]];
            addScaled(change, -1, states[i]);
            for (int d = 0; d < D; ++d)
                addScaled(slopes[i][d], grid.weights[e][d], change);
        }
        double squares = 0;
        for (int e = grid.stencil.starts[i]; e < grid.stencil.starts[i + 1]; ++e)
            squares += square(misfit(i, e));
        limiter[i] = roughness_ ? 1 / (1 + share(i) * squares / square(roughness_)) : 0;
    }

    Slopes faceSlopes(const Face& face) const
    {
        const auto [a, b] = face.cells;
        const Vector span = face.span(), t = damping(face);
        Slopes g{};
        addScaled(g, 0.5, slopes[a]), addScaled(g, 0.5, slopes[b]);
        State miss = states[b];
        addScaled(miss, -1, states[a]);
        for (int d = 0; d < D; ++d)
            addScaled(miss, -span[d], g[d]);
        for (int d = 0; d < D; ++d)
            addScaled(g[d], t[d], miss);
        return g;
    }

    template <class S>
    static typename L::template State<S> input(const State& q, int which)
    {
        if constexpr (std::is_same_v<S, double>)
            return q;
        else
        {
            typename L::template State<S> x;
            for (int k = 0; k < M; ++k)
                x[k] = S::input(q[k], which * M + k);
            return x;
        }
    }

    template <class S>
    static typename L::template Slopes<S> input(const Slopes& g)
    {
        typename L::template Slopes<S> x{};
        if constexpr (L::viscous)
            for (int d = 0; d < D; ++d)
                x[d] = input<S>(g[d], 2 + d);
        return x;
    }
};

} // namespace gas

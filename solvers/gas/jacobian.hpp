// The exact derivative of the residual, and its first-order form for the preconditioner.
#pragma once

#include "residual.hpp"

namespace gas
{

template <class L>
class Jacobian
{
public:
    static constexpr int D = L::D, M = L::M;
    using Flow = Residual<L>;
    using State = typename Flow::State;

    BlockMatrix<float, M> exact, compact;

    explicit Jacobian(const Flow& flow)
        : exact(flow.grid.wide), compact(flow.grid.near), flow_(flow), grid_(flow.grid),
          faces_(grid_.faces.size()), limiter_(grid_.stencil.columns.size())
    {
    }

    // At the state last evaluated, plus `inertia` times the derivative of the conserved variables.
    void assemble(const double* inertia)
    {
#pragma omp parallel if (flow_.size() > leastShared)
        {
#pragma omp for nowait
            for (int i = 0; i < flow_.size(); ++i)
                flow_.differentiateLimiter(i, limiter_.data());
#pragma omp for schedule(dynamic, 512)
            for (int f = 0; f < int(faces_.size()); ++f)
                faces_[f] = partsOf(flow_.template flux<Number>(f));
            Labels place(flow_.size());
            std::vector<Part> row;
#pragma omp for schedule(dynamic, 256)
            for (int i = 0; i < flow_.size(); ++i)
                assembleRow(i, inertia[i], place, row);
        }
    }

    // Adds the gradient of a weighted sum of the boundary's fluxes and reconstructed states.
    void pullBack(const State* onFluxes, const State* onStates, State* gradient) const
    {
        for (size_t f = grid_.internal; f < faces_.size(); ++f)
        {
            const State &flux = onFluxes[f - grid_.internal], &state = onStates[f - grid_.internal];
            Parts parts{};
            for (size_t p = 0; p < parts.size(); ++p)
                for (int c = 0; c < M; ++c)
                {
                    parts[p][c][0] = p ? 0 : state[c];
                    for (int r = 0; r < M; ++r)
                        parts[p][c][0] += flux[r] * faces_[f][p][c][r];
                }
            std::vector<std::pair<int, Part>> found;
            spread(grid_.faces[f], parts, 1,
                   [&](int j) -> Part& { return found.emplace_back(j, Part{}).second; });
            for (const auto& [j, part] : found)
                for (int c = 0; c < M; ++c)
                    gradient[j][c] += part[c][0];
        }
    }

private:
    using Number = Dual<Flow::inputs>;
    using Part = Block<double, M>;
    using Parts = std::array<Part, Flow::inputs / M>; // by input, as in `Residual::flux`

    const Flow& flow_;
    const Grid& grid_;
    std::vector<Parts> faces_;
    Reals limiter_;

    static Parts partsOf(const std::array<Number, M>& values)
    {
        Parts parts;
        for (int c = 0; c < Flow::inputs; ++c)
            for (int r = 0; r < M; ++r)
                parts[c / M][c % M][r] = values[r].slope[c];
        return parts;
    }

    template <class At>
    void throughSlopes(int cell, const Part* bySlope, double factor, At at) const
    {
        for (int e = grid_.stencil.starts[cell]; e < grid_.stencil.starts[cell + 1]; ++e)
        {
            Part& block = at(grid_.stencil.columns[e]);
            for (int d = 0; d < D; ++d)
                addScaled(block, factor * grid_.weights[e][d], bySlope[d]);
        }
    }

    template <class At>
    void throughReconstruction(int cell, const Vector& arm, const Part& byState, double sign,
                               At at) const
    {
        const State rise = flow_.rise(cell, arm);
        if (!flow_.limiter[cell] || !flow_.isSafe(cell, rise))
            return;
        State byLimiter{};
        addProduct(byLimiter, byState, rise);
        for (int e = grid_.stencil.starts[cell]; e < grid_.stencil.starts[cell + 1]; ++e)
        {
            Part& block = at(grid_.stencil.columns[e]);
            addScaled(block, sign * flow_.limiter[cell] * dot(grid_.weights[e], arm), byState);
            addScaled(block[L::P], sign * limiter_[e], byLimiter);
        }
    }

    // The part of a flux's derivative that goes straight to the face's cells.
    template <class At>
    void direct(const Face& face, const Parts& parts, double sign, At at) const
    {
        const auto [a, b] = face.cells;
        addScaled(at(a), sign, parts[0]);
        addScaled(at(b < 0 ? a : b), sign, parts[1]);
        if constexpr (L::viscous)
            if (b >= 0)
            {
                const Part byJump = byDifference(face, parts);
                addScaled(at(a), -sign, byJump);
                addScaled(at(b), sign, byJump);
            }
    }

    static Part byDifference(const Face& face, const Parts& parts)
    {
        const Vector t = Flow::damping(face);
        Part sum{};
        for (int d = 0; d < D; ++d)
            addScaled(sum, t[d], parts[2 + d]);
        return sum;
    }

    // Adds all of a flux's derivative to the blocks that `at` gives for each cell.
    template <class At>
    void spread(const Face& face, const Parts& parts, double sign, At at) const
    {
        const auto [a, b] = face.cells;
        direct(face, parts, sign, at);
        throughReconstruction(a, face.arms[0], parts[0], sign, at);
        if (b >= 0)
            throughReconstruction(b, face.arms[1], parts[1], sign, at);
        if constexpr (L::viscous)
        {
            if (b < 0)
                return throughSlopes(a, &parts[2], sign, at);
            const Part byJump = byDifference(face, parts);
            std::array<Part, D> byMean;
            for (int d = 0; d < D; ++d)
                addScaled(byMean[d] = parts[2 + d], -face.span()[d], byJump);
            for (int cell : face.cells)
                throughSlopes(cell, byMean.data(), sign / 2, at);
        }
    }

    Part mass(int i) const
    {
        std::array<Dual<M>, M> q;
        for (int k = 0; k < M; ++k)
            q[k] = Dual<M>::input(flow_.states[i][k], k);
        const auto w = L::conserved(flow_.gas, q);
        Part block;
        for (int c = 0; c < M; ++c)
            for (int r = 0; r < M; ++r)
                block[c][r] = w[r].slope[c];
        return block;
    }

    void assembleRow(int i, double inertia, Labels& place, std::vector<Part>& row)
    {
        const Parts source = flow_.hasSource(i) ? partsOf(flow_.template sink<Number>(i)) : Parts{};
        const Part own = mass(i);
        const auto at = [&](int j) -> Part& { return row[place[j]]; };
        for (BlockMatrix<float, M>* matrix : {&exact, &compact})
        {
            const int first = matrix->graph.starts[i], count = matrix->graph.starts[i + 1] - first;
            row.assign(count, Part{});
            for (int e = 0; e < count; ++e)
                place[matrix->graph.columns[first + e]] = e;
            for (int e = grid_.sides.starts[i]; e < grid_.sides.starts[i + 1]; ++e)
            {
                const int f = grid_.sides.columns[e] / 2,
                          sign = 1 - 2 * (grid_.sides.columns[e] % 2);
                if (matrix == &exact)
                    spread(grid_.faces[f], faces_[f], sign, at);
                else
                    direct(grid_.faces[f], faces_[f], sign, at);
            }
            addScaled(at(i), inertia, own);
            addScaled(at(i), 1, source[0]);
            if constexpr (L::viscous)
                if (matrix == &exact && flow_.hasSource(i))
                    throughSlopes(i, &source[2], 1, at);
            if constexpr (L::turbulent)
                if (matrix == &compact) // net production would spoil the factors
                    at(i)[L::Nu][L::Nu] -= std::min(source[0][L::Nu][L::Nu], 0.0);
            for (int e = 0; e < count; ++e)
                addScaled(matrix->blocks[first + e] = {}, 1, row[e]);
        }
    }
};

} // namespace gas

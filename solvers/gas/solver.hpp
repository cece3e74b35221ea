// One flow on one grid. Arrays have a row of M numbers for each cell, or for each boundary face.
#pragma once

#include "gmres.hpp"
#include "jacobian.hpp"

namespace gas
{

template <class L>
class Solver
{
public:
    Solver(const Gas& gas, Grid grid, std::vector<Condition<L>> conditions)
        : flow_(gas, std::move(grid), std::move(conditions))
    {
    }

    void evaluate(const double* states, double roughness, double* residual)
    {
        flow_.evaluate(rows(states), roughness, rows(residual));
    }

    // The rest are at the state last evaluated. `details` are each cell's limiter and eddy
    // viscosity.
    void inspect(double* boundaryFluxes, double* boundaryStates, double* details) const
    {
        const Grid& grid = flow_.grid;
        for (size_t f = grid.internal; f < grid.faces.size(); ++f)
        {
            rows(boundaryFluxes)[f - grid.internal] = flow_.fluxes[f];
            rows(boundaryStates)[f - grid.internal] =
                flow_.reconstruct(grid.faces[f].cells[0], grid.faces[f].arms[0]);
        }
        for (int i = 0; i < flow_.size(); ++i)
        {
            const State& q = flow_.states[i];
            details[2 * i] = flow_.limiter[i];
            details[2 * i + 1] =
                Viscous<L, double>::eddyViscosity(flow_.gas, q, flow_.gas.mu(q[L::T]));
        }
    }

    void linearise(const double* inertia, bool transposed)
    {
        if (!multigrid_)
        {
            jacobian_ = std::make_unique<Jacobian<L>>(flow_);
            multigrid_ =
                std::make_unique<Multigrid<M>>(flow_.grid.near, flow_.grid.links, Cycle::V, 1.02);
        }
        jacobian_->assemble(inertia);
        if (transposed)
        {
            jacobian_->exact.transpose();
            jacobian_->compact.transpose();
        }
        multigrid_->factorise(flow_.grid.near, jacobian_->compact.blocks.data());
    }

    void pullBack(const double* onFluxes, const double* onStates, double* gradient) const
    {
        jacobian_->pullBack(rows(onFluxes), rows(onStates), rows(gradient));
    }

    void multiply(const double* vector, double* product) const
    {
        for (int i = 0; i < flow_.size(); ++i)
            rows(product)[i] = jacobian_->exact.times(i, rows(vector));
    }

    Progress solve(const double* weights, const double* right, double* solution, double tolerance,
                   int most)
    {
        const auto precondition = [&](const auto& b, auto& x)
        { multigrid_->correct(b.data(), x.data()); };
        return gmres_.solve(jacobian_->exact, precondition, weights, rows(right), rows(solution),
                            tolerance, most);
    }

private:
    static constexpr int M = L::M;
    using State = typename Residual<L>::State;

    Residual<L> flow_;
    std::unique_ptr<Jacobian<L>> jacobian_;
    std::unique_ptr<Multigrid<M>> multigrid_;
    Gmres<M> gmres_;

    static State* rows(double* values) { return reinterpret_cast<State*>(values); }
    static const State* rows(const double* values)
    {
        return reinterpret_cast<const State*>(values);
    }
};

} // namespace gas

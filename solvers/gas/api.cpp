// What foamadapt/flow/compressible/flow.py calls. Each GAS_DIMENSION and GAS_MODEL has a library of
// its own, built when a case first needs it.
#include "linear/threads.hpp"
#include "solver.hpp"

using namespace gas;
using L = Layout<GAS_DIMENSION, Model(GAS_MODEL)>;

namespace
{

// Returns 1 if memory ran out.
template <class Work>
int attempt(int threads, Work work)
{
    const Threads team(threads);
    try
    {
        work();
        return 0;
    }
    catch (const std::bad_alloc&)
    {
        return 1;
    }
}

} // namespace

extern "C"
{
    int gas_open(Solver<L>** solver, int threads, const Gas* gas, int nCells, const Cell* cells,
                 int nFaces, const Face* faces, const int* kinds, const double* given)
    {
        return attempt(threads,
                       [&]
                       {
                           Grid grid(L::D, {cells, cells + nCells}, {faces, faces + nFaces});
                           std::vector<Condition<L>> conditions(nFaces - grid.internal);
                           for (size_t f = 0; f < conditions.size(); ++f)
                           {
                               conditions[f].kind = kinds[f];
                               std::copy_n(given + f * L::M, L::M, conditions[f].given.begin());
                           }
                           *solver = new Solver<L>(*gas, std::move(grid), std::move(conditions));
                       });
    }

    void gas_close(Solver<L>* solver)
    {
        delete solver;
    }

    int gas_evaluate(Solver<L>* solver, int threads, const double* states, double roughness,
                     double* residual)
    {
        return attempt(threads, [&] { solver->evaluate(states, roughness, residual); });
    }

    int gas_inspect(Solver<L>* solver, int threads, double* fluxes, double* states, double* details)
    {
        return attempt(threads, [&] { solver->inspect(fluxes, states, details); });
    }

    int gas_linearise(Solver<L>* solver, int threads, const double* inertia, int transposed)
    {
        return attempt(threads, [&] { solver->linearise(inertia, transposed); });
    }

    int gas_pull_back(Solver<L>* solver, int threads, const double* onFluxes,
                      const double* onStates, double* gradient)
    {
        return attempt(threads, [&] { solver->pullBack(onFluxes, onStates, gradient); });
    }

    int gas_multiply(Solver<L>* solver, int threads, const double* vector, double* product)
    {
        return attempt(threads, [&] { solver->multiply(vector, product); });
    }

    // `progress` gets the number of iterations, and the share of the residual that is left.
    int gas_solve(Solver<L>* solver, int threads, const double* weights, const double* right,
                  double* solution, double tolerance, int most, double* progress)
    {
        return attempt(threads,
                       [&]
                       {
                           const Progress done =
                               solver->solve(weights, right, solution, tolerance, most);
                           progress[0] = done.iterations, progress[1] = done.residual;
                       });
    }
}

// What foamadapt/flow/multigrid.py calls: a cycle for a matrix of blocks of any size that a
// cell's unknowns may have.
#include "multigrid.hpp"
#include "threads.hpp"

using namespace linear;

namespace
{

constexpr int mostUnknowns = 7;
constexpr double boost = 1.1;

struct Inverse
{
    virtual ~Inverse() = default;
    virtual void factorise(const float* blocks) = 0;
    virtual void apply(const float* right, float* solution) = 0;
};

template <int M>
class Cycles : public Inverse
{
public:
    Cycles(Graph graph, const Reals& links)
        : graph_(std::move(graph)), multigrid_(graph_, links, Cycle::W, boost)
    {
    }

    void factorise(const float* blocks) override
    {
        multigrid_.factorise(graph_, reinterpret_cast<const Block<float, M>*>(blocks));
    }

    void apply(const float* right, float* solution) override
    {
        multigrid_.correct(reinterpret_cast<const Column<float, M>*>(right),
                           reinterpret_cast<Column<float, M>*>(solution));
    }

private:
    Graph graph_;
    Multigrid<M> multigrid_;
};

template <int M = mostUnknowns>
Inverse* make(int unknowns, Graph graph, const Reals& links)
{
    if constexpr (M > 1)
        if (unknowns < M)
            return make<M - 1>(unknowns, std::move(graph), links);
    return new Cycles<M>(std::move(graph), links);
}

} // namespace

extern "C"
{
    // Returns null if memory ran out.
    Inverse* linear_open(int unknowns, int nCells, const int* starts, const int* columns,
                         const double* links)
    {
        try
        {
            const int size = starts[nCells];
            return make(unknowns, {{starts, starts + nCells + 1}, {columns, columns + size}},
                        {links, links + size});
        }
        catch (const std::bad_alloc&)
        {
            return nullptr;
        }
    }

    void linear_close(Inverse* inverse)
    {
        delete inverse;
    }

    // Each block is stored by columns.
    void linear_factorise(Inverse* inverse, int threads, const float* blocks)
    {
        const Threads team(threads);
        inverse->factorise(blocks);
    }

    // Adds to the solution.
    void linear_apply(Inverse* inverse, int threads, const float* right, float* solution)
    {
        const Threads team(threads);
        inverse->apply(right, solution);
    }
}

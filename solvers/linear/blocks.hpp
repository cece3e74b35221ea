// Sparse matrices of small square blocks.
#pragma once

#include "graph.hpp"

#include <array>
#include <cmath>

namespace linear
{

template <class S, int M>
using Column = std::array<S, M>;

// Stored by columns.
template <class S, int M>
using Block = std::array<Column<S, M>, M>;

template <class S, class A, class X, size_t M>
inline void addProduct(std::array<S, M>& sum, const std::array<std::array<A, M>, M>& block,
                       const std::array<X, M>& x)
{
    for (size_t c = 0; c < M; ++c)
        for (size_t r = 0; r < M; ++r)
            sum[r] += S(block[c][r]) * S(x[c]);
}

template <class S, class X, size_t M>
inline void addScaled(std::array<S, M>& sum, double factor, const std::array<X, M>& x)
{
    for (size_t r = 0; r < M; ++r)
        if constexpr (std::is_arithmetic_v<S>)
            sum[r] += S(factor) * S(x[r]);
        else
            addScaled(sum[r], factor, x[r]);
}

// Gauss-Jordan elimination with pivoting. A singular block gives values that are not finite.
template <size_t M>
std::array<std::array<double, M>, M> inverse(std::array<std::array<double, M>, M> a)
{
    std::array<std::array<double, M>, M> b{};
    for (size_t k = 0; k < M; ++k)
        b[k][k] = 1;
    for (size_t k = 0; k < M; ++k)
    {
        size_t best = k;
        for (size_t i = k + 1; i < M; ++i)
            if (std::abs(a[i][k]) > std::abs(a[best][k]))
                best = i;
        std::swap(a[k], a[best]);
        std::swap(b[k], b[best]);
        const double scale = 1 / a[k][k];
        for (size_t j = 0; j < M; ++j)
            a[k][j] *= scale, b[k][j] *= scale;
        for (size_t i = 0; i < M; ++i)
            if (const double factor = -a[i][k]; i != k)
            {
                addScaled(a[i], factor, a[k]);
                addScaled(b[i], factor, b[k]);
            }
    }
    return b;
}

// The `graph` is symmetric, and outlives the matrix.
template <class S, int M>
struct BlockMatrix
{
    const Graph& graph;
    std::vector<Block<S, M>> blocks;

    explicit BlockMatrix(const Graph& pattern) : graph(pattern), blocks(pattern.columns.size()) {}

    template <class X>
    Column<X, M> times(int row, const Column<X, M>* x) const
    {
        Column<X, M> sum{};
        for (int e = graph.starts[row]; e < graph.starts[row + 1]; ++e)
            addProduct(sum, blocks[e], x[graph.columns[e]]);
        return sum;
    }

    void transpose()
    {
#pragma omp parallel for if (graph.size() > leastShared) schedule(dynamic, 512)
        for (int i = 0; i < graph.size(); ++i)
            for (int e = graph.starts[i]; e < graph.starts[i + 1] && graph.columns[e] <= i; ++e)
            {
                Block<S, M>& other = blocks[graph.find(graph.columns[e], i)];
                const Block<S, M> a = blocks[e], b = other;
                for (int c = 0; c < M; ++c)
                    for (int r = 0; r < M; ++r)
                        blocks[e][c][r] = b[r][c], other[c][r] = a[r][c];
            }
    }
};

} // namespace linear

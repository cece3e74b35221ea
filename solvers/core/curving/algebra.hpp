// Small dense matrices.
#pragma once

#include "../polyhedra.hpp"

#include <numeric>
#include <tuple>

namespace foamadapt
{

constexpr double least = 1e-300; // keeps a divisor from zero

template <std::size_t N>
using Square = std::array<std::array<double, N>, N>; // by rows
using Tensor = Square<3>;

constexpr Tensor identity{{{1, 0, 0}, {0, 1, 0}, {0, 0, 1}}};

inline Point unit(const Point& a)
{
    const double size = std::max(norm(a), least);
    return {a[0] / size, a[1] / size, a[2] / size};
}
inline void operator+=(Point& a, const Point& b)
{
    a = a + b;
}
inline Tensor operator+(const Tensor& a, const Tensor& b)
{
    return {a[0] + b[0], a[1] + b[1], a[2] + b[2]};
}
inline Tensor operator*(double s, const Tensor& a)
{
    return {s * a[0], s * a[1], s * a[2]};
}
inline Point operator*(const Tensor& a, const Point& x)
{
    return {dot(a[0], x), dot(a[1], x), dot(a[2], x)};
}
inline Tensor outer(const Point& a, const Point& b)
{
    return {a[0] * b, a[1] * b, a[2] * b};
}

inline void raise(double& value, double other)
{
    value = std::max(value, other);
}

template <std::size_t N>
struct Eigen
{
    std::array<double, N> values; // ascending
    Square<N> vectors;            // one to a row
};

// Of a symmetric matrix, by Jacobi's rotations.
template <std::size_t N>
Eigen<N> eigen(Square<N> a)
{
    Square<N> v{};
    std::array<std::size_t, N> order;
    for (std::size_t i = 0; i < N; ++i)
    {
        v[i][i] = 1;
        order[i] = i;
    }
    for (int sweep = 0, turns = 1; turns && sweep < 50; ++sweep)
    {
        turns = 0;
        for (std::size_t p = 0; p < N; ++p)
        {
            for (std::size_t q = p + 1; q < N; ++q)
            {
                if (!(std::abs(a[p][q]) > 1e-16 * std::sqrt(std::abs(a[p][p] * a[q][q]))))
                {
                    continue;
                }
                ++turns;
                const double ratio = (a[q][q] - a[p][p]) / (2 * a[p][q]);
                const double t = std::copysign(1 / (std::abs(ratio) + std::hypot(ratio, 1)), ratio);
                const double c = 1 / std::hypot(t, 1), s = t * c;
                const auto turn = [&](double& x, double& y)
                { std::tie(x, y) = std::pair(c * x - s * y, s * x + c * y); };
                for (std::size_t k = 0; k < N; ++k)
                {
                    turn(a[k][p], a[k][q]);
                }
                for (std::size_t k = 0; k < N; ++k)
                {
                    turn(a[p][k], a[q][k]);
                    turn(v[p][k], v[q][k]);
                }
                a[p][q] = a[q][p] = 0;
            }
        }
    }
    std::stable_sort(order.begin(), order.end(), [&](auto i, auto j) { return a[i][i] < a[j][j]; });
    Eigen<N> found;
    for (std::size_t i = 0; i < N; ++i)
    {
        found.values[i] = a[order[i]][order[i]];
        found.vectors[i] = v[order[i]];
    }
    return found;
}

// Of a symmetric positive definite system, by Gauss's elimination.
template <std::size_t N>
std::array<double, N> solve(Square<N> a, std::array<double, N> b)
{
    for (std::size_t k = 0; k < N; ++k)
    {
        for (std::size_t i = k + 1; i < N; ++i)
        {
            const double factor = a[i][k] / a[k][k];
            for (std::size_t j = k; j < N; ++j)
            {
                a[i][j] -= factor * a[k][j];
            }
            b[i] -= factor * b[k];
        }
    }
    for (std::size_t k = N; k--;)
    {
        for (std::size_t j = k + 1; j < N; ++j)
        {
            b[k] -= a[k][j] * b[j];
        }
        b[k] /= a[k][k];
    }
    return b;
}

// Of a positive semidefinite tensor: the pseudo-inverse, and the projection onto the range. Both
// leave out eigenvalues under `cutoff` times the largest.
inline std::pair<Tensor, Tensor> pseudoInverse(const Tensor& a, double cutoff)
{
    const auto [values, vectors] = eigen(a);
    Tensor inverse{}, range{};
    for (int i = 0; i < 3; ++i)
    {
        if (values[i] > cutoff * values[2])
        {
            inverse = inverse + (1 / values[i]) * outer(vectors[i], vectors[i]);
            range = range + outer(vectors[i], vectors[i]);
        }
    }
    return {inverse, range};
}

inline Point mean(const std::vector<Point>& points)
{
    Point sum{};
    for (const Point& p : points)
    {
        sum += p;
    }
    const double n = std::max<double>(points.size(), 1);
    return {sum[0] / n, sum[1] / n, sum[2] / n};
}

template <class Value, class Labels>
std::vector<Value> pick(const std::vector<Value>& values, const Labels& labels)
{
    std::vector<Value> picked;
    for (int i : labels)
    {
        picked.push_back(values[i]);
    }
    return picked;
}

template <class Range>
int count(const Range& range)
{
    return static_cast<int>(range.size());
}

// The labels below `n` that pass a test.
template <class Test>
std::vector<int> where(int n, Test&& test)
{
    std::vector<int> labels;
    for (int i = 0; i < n; ++i)
    {
        if (test(i))
        {
            labels.push_back(i);
        }
    }
    return labels;
}

} // namespace foamadapt

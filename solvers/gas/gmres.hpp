// Restarted flexible GMRES. Its basis is kept in single precision, and each restart begins from
// the true residual.
#pragma once

#include "linear/multigrid.hpp"

#include <numeric>

namespace gas
{

using namespace linear;

struct Progress
{
    int iterations;
    double residual; // over that of a zero solution
};

template <int M>
class Gmres
{
public:
    using Exact = std::vector<Column<double, M>>;
    using Values = typename Multigrid<M>::Values;

    // Solves `matrix` x = b, in the norm in which row i counts with `weight[i]`.
    template <class Matrix, class Precondition>
    Progress solve(const Matrix& matrix, Precondition precondition, const double* weight,
                   const Column<double, M>* b, Column<double, M>* x, double tolerance, int most)
    {
        n_ = matrix.graph.size();
        each([&](int i) { x[i] = {}; });
        work_.resize(n_);
        Progress done{0, 1};
        double first = 0;
        int restart = shortest;
        for (double before = HUGE_VAL;;)
        {
            Values& rest = vector(basis_, 0);
            each(
                [&](int i)
                {
                    Column<double, M> left = b[i];
                    if (done.iterations)
                        addScaled(left, -1, matrix.times(i, x));
                    rest[i] = {};
                    addScaled(rest[i], 1, scaled(left, weight[i] / (first ? first : 1)));
                });
            double size = std::sqrt(products(0)[0]);
            const double unit = first ? first : 1;
            if (!done.iterations)
                first = size;
            done.residual = first ? size * unit / first : 0;
            if (done.residual <= tolerance || done.iterations >= most)
                return done;
            if (!(done.residual < stalled * before))
            {
                // A viscous flow may need many steps before its residual falls at all.
                if (!(done.residual > useful) || restart == longest)
                    return done;
                restart *= 2;
            }
            before = done.residual;
            each([&](int i) { rest[i] = scaled(rest[i], 1 / size); });

            const Reals y =
                cycle(matrix, precondition, weight, std::max(tolerance / done.residual, 1e-5),
                      std::min(restart, most - done.iterations));
            done.iterations += int(y.size());
            each(
                [&](int i)
                {
                    for (size_t j = 0; j < y.size(); ++j)
                        addScaled(x[i], size * unit * y[j], steps_[j][i]);
                });
        }
    }

private:
    static constexpr int shortest = 60, longest = 4 * shortest, chunk = 512;
    static constexpr double stalled = 0.98, useful = 0.01;

    int n_ = 0;
    std::vector<Values> basis_, steps_;
    Values work_;

    template <class S>
    static Column<S, M> scaled(const Column<S, M>& x, double factor)
    {
        Column<S, M> y{};
        addScaled(y, factor, x);
        return y;
    }

    template <class Work>
    void each(Work work) const
    {
#pragma omp parallel for if (n_ > leastShared)
        for (int i = 0; i < n_; ++i)
            work(i);
    }

    Values& vector(std::vector<Values>& list, size_t k) const
    {
        list.reserve(longest + 1);
        if (list.size() <= k)
            list.emplace_back(n_);
        return list[k];
    }

    // Those of basis vector k with each up to itself, summed in an order that no thread changes.
    Reals products(int k, int from = 0) const
    {
        const int chunks = (n_ + chunk - 1) / chunk;
        Reals parts(size_t(chunks) * (k + 1)), sums(k + 1);
#pragma omp parallel for if (n_ > leastShared)
        for (int c = 0; c < chunks; ++c)
            for (int j = from; j <= k; ++j)
            {
                const float *a = basis_[k][c * chunk].data(), *b = basis_[j][c * chunk].data();
                float sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(16)
                for (int i = 0; i < M * std::min(chunk, n_ - c * chunk); ++i)
                    sum += a[i] * b[i];
                parts[size_t(c) * (k + 1) + j] = sum;
            }
        for (size_t p = 0; p < parts.size(); ++p)
            sums[p % (k + 1)] += parts[p];
        return sums;
    }

    // Takes the earlier vectors out of vector k, and returns a column of Hessenberg's matrix.
    Reals orthogonalise(int k)
    {
        Reals column(k + 1);
        for (int pass = 0; pass < 2; ++pass)
        {
            const Reals along = products(k);
#pragma omp parallel for if (n_ > leastShared)
            for (int first = 0; first < n_; first += chunk)
                for (int j = 0; j < k; ++j)
                {
                    float *a = basis_[k][first].data(), factor = float(along[j]);
                    const float* b = basis_[j][first].data();
#pragma omp simd
                    for (int i = 0; i < M * std::min(chunk, n_ - first); ++i)
                        a[i] -= factor * b[i];
                }
            for (int j = 0; j < k; ++j)
                column[j] += along[j];
            column[k] = std::sqrt(products(k, k)[k]);
            if (column[k] * column[k] > 0.01 * along[k]) // else too many digits have cancelled
                break;
        }
        if (column[k] > 0)
            each([&](int i) { basis_[k][i] = scaled(basis_[k][i], 1 / column[k]); });
        return column;
    }

    template <class Matrix, class Precondition>
    Reals cycle(const Matrix& matrix, Precondition& precondition, const double* weight,
                double tolerance, int most)
    {
        std::vector<Reals> columns;
        Reals right{1}, cosines, sines;
        for (int k = 0; k < most && std::abs(right[k]) > 0.9 * tolerance; ++k)
        {
            Values &step = vector(steps_, k), &next = vector(basis_, k + 1);
            each([&](int i) { work_[i] = scaled(basis_[k][i], 1 / weight[i]), step[i] = {}; });
            precondition(work_, step);
            each([&](int i) { next[i] = scaled(matrix.times(i, step.data()), weight[i]); });
            Reals h = orthogonalise(k + 1);
            for (int j = 0; j < k; ++j)
                h[j] = cosines[j] * h[j] +
                       sines[j] * std::exchange(h[j + 1], cosines[j] * h[j + 1] - sines[j] * h[j]);
            const double length = std::hypot(h[k], h[k + 1]);
            cosines.push_back(h[k] / length), sines.push_back(h[k + 1] / length);
            h[k] = length;
            right.push_back(-sines[k] * right[k]);
            right[k] *= cosines[k];
            columns.push_back(h);
        }
        right.pop_back();
        for (int j = int(right.size()) - 1; j >= 0; --j)
        {
            right[j] /= columns[j][j];
            for (int i = 0; i < j; ++i)
                right[i] -= columns[j][i] * right[j];
        }
        return right;
    }
};

} // namespace gas

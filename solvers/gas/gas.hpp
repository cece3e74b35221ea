// A perfect gas, in units in which its gas constant and the usual p and T are 1.
#pragma once

#include "dual.hpp"

namespace gas
{

using Vector = std::array<double, 3>;

enum Model
{
    euler,
    laminar,
    spalartAllmaras
};

// The same as `_Gas` in foamadapt/flow/compressible/flow.py.
struct Gas
{
    double gamma, prandtl, turbulentPrandtl;
    double viscosity;  // at T = 1
    double sutherland; // its temperature, or below 0 for a constant viscosity
    double nuTildaUnit;
    int hllc;
    int viscousWork; // in the energy equation: rhoCentralFoam has it, and rhoSimpleFoam has not

    double cp() const { return gamma / (gamma - 1); }

    template <class T>
    T mu(const T& temperature) const
    {
        if (sutherland < 0)
            return viscosity;
        return viscosity * (1 + sutherland) * temperature * sqrt(temperature) /
               (temperature + sutherland);
    }
};

// A state is p, the D components of U, T and perhaps nuTilda. The equations are in that order too.
template <int Dimension, Model model>
struct Layout
{
    static constexpr int D = Dimension, P = 0, U = 1, T = D + 1, Nu = D + 2;
    static constexpr bool viscous = model != euler, turbulent = model == spalartAllmaras;
    static constexpr int M = D + 2 + turbulent;

    template <class S>
    using State = std::array<S, M>;
    template <class S>
    using Slopes = std::array<State<S>, D>;

    template <class S>
    static S along(const State<S>& q, const Vector& n)
    {
        S sum = q[U] * n[0];
        for (int d = 1; d < D; ++d)
            sum += q[U + d] * n[d];
        return sum;
    }

    template <class S>
    static S speedSquared(const State<S>& q)
    {
        S sum = square(q[U]);
        for (int d = 1; d < D; ++d)
            sum += square(q[U + d]);
        return sum;
    }

    template <class S>
    static State<S> conserved(const Gas& gas, const State<S>& q)
    {
        State<S> w;
        w[P] = q[P] / q[T];
        for (int k = 1; k < M; ++k)
            w[k] = w[P] * (k == T ? q[T] / (gas.gamma - 1) + 0.5 * speedSquared(q) : q[k]);
        return w;
    }
};

inline double dot(const Vector& a, const Vector& b)
{
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2];
}

} // namespace gas

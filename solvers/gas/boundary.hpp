// Fluxes through boundary faces. Each is the Riemann flux against an outer state, and forces are
// sums of these same fluxes, which makes them dual-consistent.
#pragma once

#include "riemann.hpp"
#include "viscous.hpp"

namespace gas
{

// The same as `Kind` in foamadapt/flow/compressible/conditions.py.
enum Kind
{
    slip,
    noSlip,
    open,     // the outer state is given, or in part that inside
    outflow,  // nothing is given
    total,    // p and T are totals, and the flow enters square to the face
    massFlux, // the first component of U is the inward mass flow through a unit area
    farField
};

template <class L>
struct Condition
{
    int kind;
    std::array<double, L::M> given; // NaN where the value inside holds

    bool isGiven(int k) const { return !std::isnan(given[k]); }
};

template <class L, class S>
class Boundary
{
public:
    using State = typename L::template State<S>;
    using Slopes = typename L::template Slopes<S>;

    // `inner` is the state reconstructed on the face, and `arm` leads there from the `cell`.
    static State flux(const Gas& gas, const Condition<L>& condition, const State& inner,
                      const State& cell, Slopes g, const Vector& n, const Vector& arm,
                      const Vector& hoop)
    {
        const int kind = condition.kind;
        const State outer = kind == outflow ? cell : outside(gas, condition, inner, n);
        State f = Riemann<L, S>::flux(gas, inner, outer, n, anyMach);
        if constexpr (L::viscous)
        {
            State q = inner;
            for (int k = U; k < L::M && kind != slip; ++k)
            {
                const bool fixed = condition.isGiven(k) && kind != farField;
                if (fixed)
                    q[k] = kind == noSlip ? S(condition.given[k]) : outer[k];
                S miss = fixed ? q[k] - cell[k] : S(0);
                for (int d = 0; d < D; ++d)
                    miss -= g[d][k] * (fixed ? arm[d] : n[d]);
                for (int d = 0; d < D; ++d)
                    g[d][k] += miss * (fixed ? n[d] / dot(n, arm) : n[d]);
            }
            const State diffused = Viscous<L, S>::flux(gas, q, g, n, hoop);
            for (int k = U; k < L::M; ++k)
                if (kind != slip)
                    f[k] += diffused[k];
                else if (k < T)
                    f[k] += L::along(diffused, n) * n[k - U];
        }
        return f;
    }

private:
    static constexpr int D = L::D, P = L::P, U = L::U, T = L::T;

    static State outside(const Gas& gas, const Condition<L>& condition, const State& inner,
                         const Vector& n)
    {
        State q = inner;
        const S normal = L::along(inner, n);
        if (condition.kind == slip || condition.kind == noSlip)
        {
            for (int d = 0; d < D; ++d)
                q[U + d] -= 2 * n[d] * normal;
            return q;
        }
        for (int k = 0; k < L::M; ++k)
            if (condition.isGiven(k))
                q[k] = condition.given[k];
        if (condition.kind == total && valueOf(normal) < 0)
        {
            const double sonic = -std::sqrt(2 * gas.gamma / (gas.gamma + 1) * condition.given[T]);
            const S speed = valueOf(normal) > sonic ? normal : S(sonic);
            q[T] -= 0.5 / gas.cp() * square(speed);
            q[P] = q[P] * pow(q[T] / condition.given[T], gas.cp());
            for (int d = 0; d < D; ++d)
                q[U + d] = speed * n[d];
        }
        if (condition.kind == massFlux)
            for (int d = 0; d < D; ++d)
                q[U + d] = -condition.given[U] * n[d] * q[T] / q[P];
        return q;
    }
};

} // namespace gas

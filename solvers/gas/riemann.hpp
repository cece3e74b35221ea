// Inviscid fluxes through a unit area. Momentum's leaves out p = 1, which only adds round-off.
#pragma once

#include "gas.hpp"

namespace gas
{

// The usual `leastMach`, below which Newton's method would stall, and one that turns the cure off.
constexpr double lowMach = 0.3, anyMach = 100;

template <class L, class S>
class Riemann
{
public:
    using State = typename L::template State<S>;

    // The dissipation of normal velocity falls with the Mach number, down to `leastMach`.
    static State flux(const Gas& gas, const State& left, const State& right, const Vector& n,
                      double leastMach)
    {
        const Side a(gas, left, n), b(gas, right, n);
        const Mean mean(gas, a, b, n);
        State f = gas.hllc ? hllc(gas, a, b, mean, n) : roe(a, b, mean, n, leastMach);
        if constexpr (L::turbulent)
        {
            const S spread = sqrt(square(f[0]) + square(1e-3 * mean.rho) * (mean.speed2 + 1e-6));
            f[L::Nu] =
                0.5 * (f[0] * (left[L::Nu] + right[L::Nu]) - spread * (right[L::Nu] - left[L::Nu]));
        }
        return f;
    }

private:
    static constexpr int D = L::D, P = L::P, U = L::U, T = L::T;

    struct Side
    {
        const State& q;
        S rho, normal, enthalpy;

        Side(const Gas& gas, const State& state, const Vector& n)
            : q(state), rho(q[P] / q[T]), normal(L::along(q, n)),
              enthalpy(gas.cp() * q[T] + 0.5 * L::speedSquared(q))
        {
        }

        State flux(const Vector& n) const
        {
            State f{};
            f[0] = rho * normal;
            for (int d = 0; d < D; ++d)
                f[U + d] = f[0] * q[U + d] + (q[P] - 1) * n[d];
            f[T] = f[0] * enthalpy;
            return f;
        }
    };

    // Roe's average.
    struct Mean
    {
        State q;
        S rho, normal, speed2, enthalpy, sound2, sound;

        Mean(const Gas& gas, const Side& a, const Side& b, const Vector& n)
        {
            const S ratio = sqrt(b.rho / a.rho), share = ratio / (1 + ratio);
            rho = ratio * a.rho;
            for (int d = U; d < T; ++d)
                q[d] = a.q[d] + share * (b.q[d] - a.q[d]);
            enthalpy = a.enthalpy + share * (b.enthalpy - a.enthalpy);
            normal = L::along(q, n);
            speed2 = L::speedSquared(q);
            sound2 = (gas.gamma - 1) * (enthalpy - 0.5 * speed2);
            sound = sqrt(sound2);
        }
    };

    static State roe(const Side& a, const Side& b, const Mean& m, const Vector& n, double leastMach)
    {
        const S dp = b.q[P] - a.q[P], dn = b.normal - a.normal;
        // The entropy fix rounds off each |speed|, so the flux has every derivative. It grows with
        // the jump, against expansion shocks and carbuncles.
        const S jump = square(dn) + square(dp / (a.q[P] + b.q[P])) * m.sound2;
        const S fix = 0.01 * m.sound2 + 0.25 * jump;
        const S slow = sqrt(square(m.normal - m.sound) + fix);
        const S fast = sqrt(square(m.normal + m.sound) + fix);
        const S carried = sqrt(square(m.normal) + (L::viscous ? 4e-4 : 1e-2) * m.speed2 +
                               (L::viscous ? 1e-6 : 1e-4) * m.sound2 + 0.25 * jump);

        // Rieper's cure for the excess dissipation at low Mach numbers.
        const S mach2 = (m.speed2 + jump) / m.sound2 + square(leastMach),
                slowness = sqrt(mach2 / sqrt(1 + square(mach2)));
        const S pressure = dp / m.sound2, velocity = slowness * m.rho * dn / m.sound;
        const S back = 0.5 * slow * (pressure - velocity), on = 0.5 * fast * (pressure + velocity);
        const S entropy = carried * (b.rho - a.rho - pressure), shear = carried * m.rho;
        const S mass = back + on + entropy, push = (on - back) * m.sound - shear * dn;

        State lost{};
        lost[0] = mass;
        lost[T] = (back + on) * m.enthalpy + 0.5 * entropy * m.speed2 + push * m.normal;
        for (int d = U; d < T; ++d)
        {
            const S slip = shear * (b.q[d] - a.q[d]);
            lost[d] = mass * m.q[d] + push * n[d - U] + slip;
            lost[T] += slip * m.q[d];
        }
        State f = a.flux(n);
        const State g = b.flux(n);
        for (int k = 0; k <= T; ++k)
            f[k] = 0.5 * (f[k] + g[k] - lost[k]);
        return f;
    }

    // Toro's form, with Einfeldt's wave speeds rounded off.
    static State hllc(const Gas& gas, const Side& a, const Side& b, const Mean& m, const Vector& n)
    {
        const S round = 1e-3 * m.sound2;
        const auto outer = [&](const Side& side, double sign)
        {
            const S own = sign * side.normal + sqrt(gas.gamma * side.q[T]);
            const S mean = sign * m.normal + m.sound;
            const S most = 0.5 * (own + mean + sqrt(square(own - mean) + round));
            return sign * 0.5 * (most + sqrt(square(most) + round));
        };
        const S slow = outer(a, -1), fast = outer(b, 1);
        const S massA = a.rho * (slow - a.normal), massB = b.rho * (fast - b.normal);
        const S contact = (b.q[P] - a.q[P] + massA * a.normal - massB * b.normal) / (massA - massB);
        const S pressure = a.q[P] + massA * (contact - a.normal);
        const S size = sqrt(square(contact) + 4e-4 * m.speed2 + 1e-6 * m.sound2);

        State f{};
        const auto add = [&](const Side& side, const S& speed, const S& mass, const S& carried)
        {
            const S rate = carried * mass / (speed - contact);
            f[0] += rate;
            for (int d = 0; d < D; ++d)
                f[U + d] += rate * (side.q[U + d] + (contact - side.normal) * n[d]);
            f[T] += rate * (side.enthalpy - side.q[T] +
                            (contact - side.normal) * (contact + side.q[P] / mass));
        };
        add(a, slow, massA, 0.5 * (contact + size));
        add(b, fast, massB, 0.5 * (contact - size));
        for (int d = 0; d < D; ++d)
            f[U + d] += (pressure - 1) * n[d];
        f[T] += pressure * contact;
        return f;
    }
};

} // namespace gas

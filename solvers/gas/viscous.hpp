// Stress, heat flux, and the negative Spalart-Allmaras model (Allmaras, Johnson and Spalart, 2012)
// without its trip terms. Where nuTilda is positive the model is OpenFOAM's: it has no term in the
// gradient of density, and its modified vorticity stays above 0.3 of the plain one.
#pragma once

#include "gas.hpp"

namespace gas
{

template <class L, class S>
class Viscous
{
public:
    using State = typename L::template State<S>;
    using Slopes = typename L::template Slopes<S>;

    // What diffuses through a unit area. `hoop` is the radial direction over the radius in a wedge.
    static State flux(const Gas& gas, const State& q, const Slopes& g, const Vector& n,
                      const Vector& hoop)
    {
        const S mu = gas.mu(q[T]), eddy = eddyViscosity(gas, q, mu), total = mu + eddy;
        const S bulk = 2.0 / 3 * divergence(q, g, hoop);
        State f{};
        f[T] = -gas.cp() * (mu / gas.prandtl + eddy / gas.turbulentPrandtl) * normal(g, T, n);
        for (int d = 0; d < D; ++d)
        {
            f[U + d] = total * (bulk * n[d] - normal(g, U + d, n) - L::along(g[d], n));
            if (gas.viscousWork)
                f[T] += f[U + d] * q[U + d];
        }
        if constexpr (L::turbulent)
            f[L::Nu] = -1 / sigma * diffusivity(gas, q, mu) * normal(g, L::Nu, n);
        return f;
    }

    static S hoopStress(const Gas& gas, const State& q, const Slopes& g, const Vector& hoop)
    {
        const S mu = gas.mu(q[T]);
        return (mu + eddyViscosity(gas, q, mu)) *
               (2 * L::along(q, hoop) - 2.0 / 3 * divergence(q, g, hoop));
    }

    // The source of rho nuTilda in a unit volume, at a `distance` from the wall.
    static S source(const Gas& gas, const State& q, const Slopes& g, double distance)
    {
        const S rho = q[P] / q[T], mu = gas.mu(q[T]), nu = gas.nuTildaUnit * q[L::Nu];
        S spin = 1e-12 * square(nu / square(distance)) + 1e-60, steep = 0;
        for (int d = 0; d < D; ++d)
        {
            for (int e = 0; e < d; ++e)
                spin += square(g[d][U + e] - g[e][U + d]);
            steep += square(g[d][L::Nu]);
        }
        const S vorticity = sqrt(spin), decay = cw1 * nu / square(distance);
        const S spreading = cb2 / sigma * gas.nuTildaUnit * rho * steep;
        if (valueOf(nu) < 0)
            return rho * q[L::Nu] * (cb1 * (1 - ct3) * vorticity + decay) + spreading;

        const S chi = rho * nu / mu, near = nu / square(kappa * distance);
        const S extra = near * (1 - chi / (1 + chi * fv1(chi)));
        // The corner of that bound is rounded off, for Newton's method.
        const S rate = valueOf(extra) >= -cv2 * valueOf(vorticity)
                           ? vorticity + extra
                           : vorticity + vorticity * (cv2 * cv2 * vorticity + cv3 * extra) /
                                             ((cv3 - 2 * cv2) * vorticity - extra);
        const S r = valueOf(near) < 10 * valueOf(rate) ? near / rate : S(10);
        const S steered = r + cw2 * (sixth(r) - r);
        const S fw = steered * pow((1 + sixth(cw3)) / (sixth(steered) + sixth(cw3)), 1.0 / 6);
        return rho * q[L::Nu] * (cb1 * rate - fw * decay) + spreading;
    }

    static S eddyViscosity(const Gas& gas, const State& q, const S& mu)
    {
        if constexpr (L::turbulent)
            if (valueOf(q[L::Nu]) > 0)
            {
                const S plain = gas.nuTildaUnit * q[P] / q[T] * q[L::Nu];
                return plain * fv1(plain / mu);
            }
        return 0;
    }

private:
    static constexpr int D = L::D, P = L::P, U = L::U, T = L::T;
    static constexpr double sigma = 2.0 / 3, kappa = 0.41, cb1 = 0.1355, cb2 = 0.622, cv1 = 7.1;
    static constexpr double cv2 = 0.69, cv3 = 0.7, cw2 = 0.3, cw3 = 2, ct3 = 1.2, cn1 = 16;
    static constexpr double cw1 = cb1 / (kappa * kappa) + (1 + cb2) / sigma;

    template <class X>
    static X sixth(const X& x)
    {
        return square(x * x * x);
    }

    static S fv1(const S& chi)
    {
        const S cube = chi * chi * chi;
        return cube / (cube + cv1 * cv1 * cv1);
    }

    static S diffusivity(const Gas& gas, const State& q, const S& mu)
    {
        const S plain = gas.nuTildaUnit * q[P] / q[T] * q[L::Nu];
        if (valueOf(plain) >= 0)
            return mu + plain;
        const S chi = plain / mu, cube = chi * chi * chi;
        return mu + plain * (cn1 + cube) / (cn1 - cube);
    }

    static S normal(const Slopes& g, int k, const Vector& n)
    {
        S sum = g[0][k] * n[0];
        for (int d = 1; d < D; ++d)
            sum += g[d][k] * n[d];
        return sum;
    }

    static S divergence(const State& q, const Slopes& g, const Vector& hoop)
    {
        S sum = L::along(q, hoop);
        for (int d = 0; d < D; ++d)
            sum += g[d][U + d];
        return sum;
    }
};

} // namespace gas

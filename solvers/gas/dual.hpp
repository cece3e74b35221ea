// Numbers that carry their derivatives with respect to N inputs.
#pragma once

#include <array>
#include <cmath>

namespace gas
{

using std::pow;
using std::sqrt;

template <int N>
struct Dual
{
    double value;
    std::array<double, N> slope;

    Dual() = default;
    Dual(double constant) : value(constant), slope{} {}

    static Dual input(double value, int which)
    {
        Dual x(value);
        x.slope[which] = 1;
        return x;
    }

    // A function of this number, given its value and its derivative.
    Dual chain(double f, double df) const
    {
        Dual y;
        y.value = f;
        for (int i = 0; i < N; ++i)
            y.slope[i] = df * slope[i];
        return y;
    }

    static Dual chain(double f, double da, const Dual& a, double db, const Dual& b)
    {
        Dual y;
        y.value = f;
        for (int i = 0; i < N; ++i)
            y.slope[i] = da * a.slope[i] + db * b.slope[i];
        return y;
    }

    friend Dual operator+(const Dual& a, const Dual& b)
    {
        return chain(a.value + b.value, 1, a, 1, b);
    }
    friend Dual operator-(const Dual& a, const Dual& b)
    {
        return chain(a.value - b.value, 1, a, -1, b);
    }
    friend Dual operator*(const Dual& a, const Dual& b)
    {
        return chain(a.value * b.value, b.value, a, a.value, b);
    }
    friend Dual operator/(const Dual& a, const Dual& b)
    {
        const double inverse = 1 / b.value, ratio = a.value * inverse;
        return chain(ratio, inverse, a, -ratio * inverse, b);
    }
    friend Dual operator+(const Dual& a, double b) { return a.chain(a.value + b, 1); }
    friend Dual operator+(double a, const Dual& b) { return b + a; }
    friend Dual operator-(const Dual& a, double b) { return a + -b; }
    friend Dual operator-(double a, const Dual& b) { return b.chain(a - b.value, -1); }
    friend Dual operator*(const Dual& a, double b) { return a.chain(a.value * b, b); }
    friend Dual operator*(double a, const Dual& b) { return b * a; }
    friend Dual operator/(const Dual& a, double b) { return a * (1 / b); }
    friend Dual operator/(double a, const Dual& b)
    {
        return b.chain(a / b.value, -a / (b.value * b.value));
    }
    friend Dual sqrt(const Dual& a)
    {
        const double root = std::sqrt(a.value);
        return a.chain(root, 0.5 / root);
    }
    friend Dual pow(const Dual& a, double b)
    {
        const double power = std::pow(a.value, b);
        return a.chain(power, b * power / a.value);
    }
    Dual& operator+=(const Dual& b) { return *this = *this + b; }
    Dual& operator-=(const Dual& b) { return *this = *this - b; }
};

inline double valueOf(double x)
{
    return x;
}

template <int N>
double valueOf(const Dual<N>& x)
{
    return x.value;
}

template <class T>
T square(const T& x)
{
    return x * x;
}

} // namespace gas

#include "rounding.hpp"
#include "search.hpp"

namespace foamadapt
{
namespace
{

constexpr double farOut = 4;    // sizes of a body; from there on, subtracting its middle is exact
constexpr int leastValues = 30; // fewer may all be round numbers by design
constexpr int sampleSize = 3000;
constexpr double sixDigits = 2e-6;

double largest(const Point& p)
{
    return std::max({std::abs(p[0]), std::abs(p[1]), std::abs(p[2])});
}

template <class Real>
double spacing(Real x)
{
    return std::nextafter(x, Real(HUGE_VAL)) - x;
}

} // namespace

Point localOrigin(const std::vector<Point>& points)
{
    Box box;
    for (const Point& p : points)
    {
        box.add(p);
    }
    Point middle = mean(points);
    for (double& x : middle)
    {
        x = std::abs(x) > farOut * largest(box.high - box.low) ? x : 0;
    }
    return middle;
}

double writtenRounding(const std::vector<Point>& points)
{
    const Point origin = localOrigin(points);
    std::vector<double> all, values;
    double most = 0;
    for (const Point& p : points)
    {
        raise(most, largest(p));
        for (int d = 0; d < 3; ++d)
        {
            if (origin[d] != 0 && p[d] != 0)
            {
                all.push_back(p[d]);
            }
        }
    }
    std::sort(all.begin(), all.end());
    all.erase(std::unique(all.begin(), all.end()), all.end());
    for (std::size_t i = 0; i < all.size(); i += all.size() / sampleSize + 1)
    {
        values.push_back(all[i]);
    }
    double found = spacing(most);
    if (count(values) < leastValues)
    {
        return found;
    }
    most = std::max(-values.front(), values.back());
    const auto fits = [&](double tolerance, auto&& rounded)
    {
        return std::all_of(values.begin(), values.end(), [&](double x)
                           { return std::abs(rounded(x) - x) <= tolerance * std::abs(x); });
    };
    for (int digits = 12; digits > 0; --digits)
    {
        const auto step = [&](double x)
        { return std::pow(10, std::floor(std::log10(std::abs(x)))) * std::pow(10, 1 - digits); };
        if (fits(1e-15, [&](double x) { return std::rint(x / step(x)) * step(x); }))
        {
            found = step(most) / 2;
        }
    }
    const bool single = fits(6e-9, [](double x) { return static_cast<float>(x); });
    return single ? std::max(found, spacing(static_cast<float>(most)) / 2) : found;
}

std::vector<double> pointNoise(const std::vector<Point>& points)
{
    const Point origin = localOrigin(points);
    const double written = writtenRounding(points);
    std::vector<double> noise;
    for (const Point& p : points)
    {
        noise.push_back(std::max(sixDigits * largest(p - origin), 4 * written));
    }
    return noise;
}

} // namespace foamadapt

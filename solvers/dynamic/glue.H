// Between the engine's types and OpenFOAM's.
#pragma once

#include "core/part.hpp"

#include "polyMesh.H"

namespace Foam
{

namespace core = ::foamadapt;

inline point toFoam(const core::Point& p)
{
    return point(p[0], p[1], p[2]);
}

inline core::Point toCore(const point& p)
{
    return {p.x(), p.y(), p.z()};
}

inline pointField toFoam(const std::vector<core::Point>& points)
{
    pointField field(points.size());
    std::transform(points.begin(), points.end(), field.begin(),
                   [](const core::Point& p) { return toFoam(p); });
    return field;
}

inline labelList toFoam(const std::vector<int>& labels)
{
    labelList list(labels.size());
    std::copy(labels.begin(), labels.end(), list.begin());
    return list;
}

inline std::vector<int> toCore(const labelUList& labels)
{
    return std::vector<int>(labels.begin(), labels.end());
}

// Gives every rank the highest of all ranks' values.
template <class Type>
void reduceMax(Field<Type>& values)
{
    if (Pstream::parRun())
    {
        reduce(values, maxOp<Field<Type>>());
    }
}

// Runs `work`, and returns what went wrong in it where OpenFOAM would end the process.
template <class Work>
std::string faultOf(Work&& work)
{
    const bool threw = FatalError.throwExceptions(), threwIO = FatalIOError.throwExceptions();
    std::string fault;
    try
    {
        work();
    }
    catch (const error& problem)
    {
        fault = " " + problem.message();
    }
    catch (const std::exception& problem)
    {
        fault = std::string(" ") + problem.what();
    }
    FatalError.throwExceptions(threw);
    FatalIOError.throwExceptions(threwIO);
    return fault;
}

} // namespace Foam

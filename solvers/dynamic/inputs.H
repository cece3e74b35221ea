// What a classifier sees of a flow, as inputs.py in foamadapt/learn.
#pragma once

#include "features.H"

#include <map>

namespace foamadapt::inputs
{

inline Columns coordinates(const Flow& flow)
{
    Columns found(4, scalarField(flow.mesh.nCells(), 0.5));
    for (Foam::direction i = 0; i < 3; ++i)
    {
        if (flow.resolved[i] > 0)
        {
            found[i] = flow.mesh.cellCentres().component(i) - flow.box.min()[i];
            found[i] /= flow.box.span()[i];
        }
    }
    found[3] = flow.features()[0];
    return found;
}

inline Columns features(const Flow& flow)
{
    Columns found = flow.features();
    found[2] = tanh(found[2]);
    found[3] = tanh(found[3]);
    return found;
}

// Blends what lies beyond the faces ahead: 0 in a wall, and the cell itself at an end.
inline Columns step(const Flow& flow, const Foam::vectorField& direction, const Columns& values)
{
    std::vector<scalar> weights;
    for (const Link& l : flow.links)
    {
        const vector& ahead = direction[l.cell];
        const scalar cosine = std::max<scalar>((l.area & ahead) / (l.size * mag(ahead) + tiny), 0);
        weights.push_back(l.size * Foam::sqr(Foam::pow4(cosine)));
    }
    const auto weight = [&](const Link& l) { return weights[&l - flow.links.data()]; };
    const scalarField stay(1e-9 * flow.linkArea + tiny), whole(flow.total(weight) + stay);
    Columns moved;
    for (const scalarField& column : values)
    {
        const scalarField all(flow.extended(column));
        const auto term = [&](const Link& l)
        { return l.wall ? 0 : weight(l) * all[l.inner ? l.other : l.cell]; };
        moved.emplace_back((flow.total(term) + stay * column) / whole);
    }
    return moved;
}

// The columns from two steps back to two steps on.
inline Columns walk(const Flow& flow, const Foam::vectorField& on, const Columns& values)
{
    const Foam::vectorField back(-on);
    const Columns before = step(flow, back, values), after = step(flow, on, values);
    Columns all;
    for (const Columns& part :
         {step(flow, back, before), before, values, after, step(flow, on, after)})
    {
        all.insert(all.end(), part.begin(), part.end());
    }
    return all;
}

inline Columns neighbourhood(const Flow& flow)
{
    const vector& r = flow.resolved;
    const vector normal = r[0] == 0 ? vector(1, 0, 0) : vector(0, 1 - r[1], r[1]);
    Foam::vectorField ahead(flow.mesh.nCells()), side(ahead.size());
    forAll(ahead, c)
    {
        ahead[c] = cmptMultiply(flow.velocity[c], r);
        side[c] = (flow.dimension == 3 ? flow.vorticity(c) : normal) ^ ahead[c];
    }
    return walk(flow, ahead, walk(flow, side, features(flow)));
}

// A speed and a length of the flow.
inline std::pair<scalar, scalar> scales(const Flow& flow)
{
    const scalarField volumes(flow.mesh.V().field() / flow.thickness);
    scalarField variation(volumes);
    forAll(variation, c)
    {
        variation[c] *= mag(flow.gradient[c]);
    }
    const scalar sum = gSum(variation), squares = gSum(scalarField(variation * sqr(flow.speed)));
    const scalar speed = std::max<scalar>(
        {std::sqrt(squares / (sum + tiny)), scalar(0.01) * gMax(flow.speed), Foam::pow025(tiny)});
    const scalar whole = std::pow(gSum(volumes), 1.0 / flow.dimension);
    if (flow.dimension == 1)
    {
        return {speed, whole};
    }
    return {speed,
            std::max<scalar>(std::pow(sum / speed, 1.0 / (flow.dimension - 1)), whole / 1e3)};
}

inline Columns resolution(const Flow& flow)
{
    enum
    {
        size,
        speed,
        jump,
        jumpNear,
        jumpAlong,
        spin,
        spinNear,
        wall,
        wallNear
    };
    const scalar floor = 1e-5;
    const auto [U, L] = scales(flow);
    Columns x(wallNear + 1, scalarField(flow.mesh.nCells(), 0.0));
    scalarField through(flow.mesh.nCells(), 0.0);
    for (const Link& l : flow.links)
    {
        const label c = l.cell;
        const scalar rise = mag(l.rise) / U;
        const scalar flux = std::abs(l.area & flow.velocity[c]) / U + floor * l.size;
        through[c] += flux;
        x[jump][c] += l.size * rise;
        x[jumpAlong][c] += flux * rise;
        x[wall][c] += l.size * l.wall;
    }
    forAll(through, c)
    {
        x[jump][c] /= flow.linkArea[c] + tiny;
        x[wall][c] /= flow.linkArea[c] + tiny;
        x[jumpAlong][c] /= through[c] + tiny;
        x[size][c] = std::log10(std::min<scalar>(flow.sizes[c] / L, 1));
        x[speed][c] = flow.speed[c] / U;
        x[spin][c] = mag(flow.vorticity(c)) * flow.sizes[c] / U;
    }
    x[jumpNear] = flow.nearby(x[jump]);
    x[spinNear] = flow.nearby(x[spin]);
    x[wallNear] = flow.nearby(x[wall]);
    for (int k = speed; k <= spinNear; ++k)
    {
        for (scalar& value : x[k])
        {
            value = std::log(value + floor) * M_LOG10E;
        }
    }
    return x;
}

// `compute` gives side * side * channels columns, with the channels last.
struct Kind
{
    Columns (*compute)(const Flow&);
    std::size_t side, channels;
};

inline const std::map<std::string, Kind> kinds = {
    {"resolution", {resolution, 1, 9}},
    {"features", {features, 1, 4}},
    {"coordinates", {coordinates, 1, 4}},
    {"neighbourhood", {neighbourhood, 5, 4}},
};

} // namespace foamadapt::inputs

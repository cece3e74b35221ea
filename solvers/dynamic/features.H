// The velocity gradient and the four features, as links.py and features.py in foamadapt/learn.
#pragma once

#include "boundBox.H"
#include "syncTools.H"
#include "volFields.H"
#include "wallFvPatch.H"

#include <array>
#include <vector>

namespace foamadapt
{

using Foam::label;
using Foam::scalar;
using Foam::scalarField;
using Foam::tensor;
using Foam::vector;

constexpr scalar tiny = Foam::VSMALL;

// One column for each quantity, with a value for each cell.
using Columns = std::vector<scalarField>;

// From a cell through one of its faces. `other` is a cell, or else the number of cells plus that
// of a boundary face. An `inner` link ends in a cell, which may be on another rank.
struct Link
{
    label cell, other;
    bool inner, wall;
    scalar size;
    vector area, arm, rise;
};

class Flow
{
public:
    explicit Flow(const Foam::volVectorField& U)
        : mesh(U.mesh()), velocity(U.primitiveField()), speed(mag(velocity)),
          dimension(mesh.nGeometricD()), box(mesh.points(), true), sizes(mesh.nCells())
    {
        for (Foam::direction i = 0; i < 3; ++i)
        {
            resolved[i] = mesh.geometricD()[i] > 0;
            thickness *= resolved[i] > 0 ? 1 : box.span()[i];
        }
        sizes = mesh.V().field() / thickness;
        for (scalar& size : sizes)
        {
            size = dimension == 3 ? std::cbrt(size) : dimension == 2 ? std::sqrt(size) : size;
        }
        link(U);
        fitGradient();
    }

    // Adds a value for each boundary face: on a face between ranks, that of the cell beyond.
    scalarField extended(const scalarField& values) const
    {
        scalarField all(values);
        if (Foam::Pstream::parRun())
        {
            Foam::List<scalar> beyond;
            Foam::syncTools::swapBoundaryCellList(mesh, values, beyond);
            all.append(beyond);
        }
        return all;
    }

    // The sum over each cell's links.
    template <class Term>
    scalarField total(Term&& term) const
    {
        scalarField sum(mesh.nCells(), 0.0);
        for (const Link& l : links)
        {
            sum[l.cell] += term(l);
        }
        return sum;
    }

    scalarField smooth(const scalarField& values) const
    {
        const scalarField all(extended(values));
        scalarField mean(
            total([&](const Link& l) { return l.size * all[l.inner ? l.other : l.cell]; }));
        forAll(mean, c)
        {
            mean[c] = (values[c] + mean[c] / (rim[c] + tiny)) / 2;
        }
        return mean;
    }

    vector vorticity(label c) const
    {
        const tensor& g = gradient[c];
        return vector(g.yz() - g.zy(), g.zx() - g.xz(), g.xy() - g.yx());
    }

    // The normalised gradient and vorticity, Q' and Delta'.
    Columns features() const
    {
        Columns found(4, scalarField(mesh.nCells()));
        forAll(gradient, c)
        {
            found[0][c] = mag(gradient[c]);
            found[1][c] = mag(vorticity(c));
        }
        const scalar noise = 1e-6 * gMax(scalarField(speed / sizes)) + tiny;
        const scalar largest = std::max(gMax(found[0]), noise);
        found[0] /= largest;
        found[1] /= std::max(gMax(found[1]), noise);
        forAll(gradient, c)
        {
            const tensor scaled = gradient[c] / largest;
            const scalar strain = std::max<scalar>(mag(symm(scaled)), 1e-4);
            found[2][c] = (Foam::sqr(mag(skew(scaled)) / strain) - 1) / 2;
            found[3][c] = swirl(scaled) / strain;
        }
        return found;
    }

    const Foam::fvMesh& mesh;
    const Foam::vectorField& velocity;
    const scalarField speed;
    const int dimension;
    const Foam::boundBox box;
    vector resolved;
    scalar thickness = 1;
    scalarField sizes, rim; // `rim` is the area of a cell's links
    std::vector<Link> links;
    std::vector<tensor> gradient;

private:
    // The imaginary part of the complex eigenvalues, or 0, by Cardano's formula.
    static scalar swirl(const tensor& t)
    {
        const tensor free = dev(t);
        const scalar q = -tr(free & free) / 2, r = -det(free);
        const scalar root = std::sqrt(std::max<scalar>(q * q * q / 27 + r * r / 4, 0));
        return std::sqrt(3.0) / 2 * (std::cbrt(root - r / 2) + std::cbrt(root + r / 2));
    }

    void link(const Foam::volVectorField& U)
    {
        const Foam::vectorField &centres = mesh.cellCentres(), &areas = mesh.faceAreas();
        const auto add = [&](label cell, label other, bool inner, bool wall, const vector& area,
                             const vector& place, const vector& value)
        {
            const vector arm = cmptMultiply(place - centres[cell], resolved);
            links.push_back(
                {cell, other, inner, wall, mag(area), area, arm, value - velocity[cell]});
        };
        links.reserve(mesh.nFaces() + mesh.nInternalFaces());
        forAll(mesh.faceNeighbour(), f)
        {
            const label a = mesh.faceOwner()[f], b = mesh.faceNeighbour()[f];
            add(a, b, true, false, areas[f], centres[b], velocity[b]);
            add(b, a, true, false, -areas[f], centres[a], velocity[a]);
        }
        std::array<scalarField, 3> places, values;
        for (Foam::direction i = 0; i < 3 && Foam::Pstream::parRun(); ++i)
        {
            places[i] = extended(centres.component(i));
            values[i] = extended(velocity.component(i));
        }
        forAll(mesh.boundary(), p)
        {
            const Foam::fvPatch& patch = mesh.boundary()[p];
            if (patch.type() == "wedge" || patch.type().find("yclic") != std::string::npos)
            {
                continue;
            }
            const bool wall = Foam::isA<Foam::wallFvPatch>(patch);
            forAll(patch, i)
            {
                const label f = patch.start() + i, cell = mesh.faceOwner()[f];
                const label k = mesh.nCells() + f - mesh.nInternalFaces();
                if (patch.type() == "processor")
                {
                    add(cell, k, true, false, areas[f], {places[0][k], places[1][k], places[2][k]},
                        {values[0][k], values[1][k], values[2][k]});
                    continue;
                }
                add(cell, k, false, wall, areas[f], mesh.faceCentres()[f], U.boundaryField()[p][i]);
            }
        }
        rim = total([](const Link& l) { return l.size; });
    }

    void fitGradient()
    {
        const vector d = vector::uniform(1 + 1e-9) - resolved;
        std::vector<Foam::symmTensor> normal(mesh.nCells(), {d[0], 0, 0, d[1], 0, d[2]});
        gradient.assign(mesh.nCells(), tensor::zero);
        for (const Link& l : links)
        {
            const scalar weight = 1 / (magSqr(l.arm) + tiny);
            normal[l.cell] += weight * sqr(l.arm);
            gradient[l.cell] += (weight * l.arm) * l.rise;
        }
        forAll(gradient, c)
        {
            gradient[c] = (cof(normal[c]) & gradient[c]) / det(normal[c]);
        }
    }
};

} // namespace foamadapt

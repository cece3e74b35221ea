// The velocity gradient and the four features, as links.py and features.py in foamadapt/learn.
#pragma once

#include "boundBox.H"
#include "cyclicFvPatch.H"
#include "processorFvPatch.H"
#include "syncTools.H"
#include "volFields.H"
#include "wallFvPatch.H"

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
// of a boundary face. An `inner` link ends in a cell, which may lie beyond a cyclic or a rank.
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

    // Adds a value for each boundary face: on a coupled one, that of the cell beyond.
    template <class Type>
    Foam::Field<Type> extended(const Foam::Field<Type>& values) const
    {
        Foam::Field<Type> all(values);
        Foam::List<Type> beyond;
        Foam::syncTools::swapBoundaryCellList(mesh, values, beyond);
        all.append(beyond);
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
            mean[c] = (values[c] + mean[c] / (linkArea[c] + tiny)) / 2;
        }
        return mean;
    }

    scalarField nearby(const scalarField& values) const { return smooth(smooth(values)); }

    // 0 where the flow is uniform or at rest, so that no split can help, and 1 elsewhere.
    scalarField varies() const
    {
        const scalarField change(total([](const Link& l) { return magSqr(l.rise); }));
        return pos(change - Foam::sqr(1e-9 * gMax(speed)));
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
        for (label c = 0; c < mesh.nCells(); ++c)
        {
            found[0][c] = mag(gradient[c]);
            found[1][c] = mag(vorticity(c));
        }
        const scalar noise = 1e-6 * gMax(scalarField(speed / sizes)) + tiny;
        const scalar largest = std::max(gMax(found[0]), noise);
        found[0] /= largest;
        found[1] /= std::max(gMax(found[1]), noise);
        for (label c = 0; c < mesh.nCells(); ++c)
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
    scalarField sizes, linkArea; // of each cell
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
                             const vector& arm, const vector& value)
        {
            links.push_back({cell, other, inner, wall, mag(area), area, cmptMultiply(arm, resolved),
                             value - velocity[cell]});
        };
        links.reserve(2 * mesh.nInternalFaces() + mesh.nBoundaryFaces());
        forAll(mesh.faceNeighbour(), f)
        {
            const label a = mesh.faceOwner()[f], b = mesh.faceNeighbour()[f];
            add(a, b, true, false, areas[f], centres[b] - centres[a], velocity[b]);
            add(b, a, true, false, -areas[f], centres[a] - centres[b], velocity[a]);
        }
        const Foam::vectorField values(extended(velocity));
        forAll(mesh.boundary(), p)
        {
            const Foam::fvPatch& patch = mesh.boundary()[p];
            const bool paired =
                Foam::isA<Foam::cyclicFvPatch>(patch) || Foam::isA<Foam::processorFvPatch>(patch);
            if (!paired && (patch.type() == "wedge" || patch.type().find("cyclic") == 0))
            {
                continue;
            }
            const bool wall = Foam::isA<Foam::wallFvPatch>(patch);
            const Foam::vectorField arms(paired ? patch.delta() : patch.Cf() - patch.Cn());
            forAll(patch, i)
            {
                const label f = patch.start() + i, k = mesh.nCells() + f - mesh.nInternalFaces();
                add(mesh.faceOwner()[f], k, paired, wall, areas[f], arms[i],
                    paired ? values[k] : U.boundaryField()[p][i]);
            }
        }
        linkArea = total([](const Link& l) { return l.size; });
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
        for (label c = 0; c < mesh.nCells(); ++c)
        {
            gradient[c] = (cof(normal[c]) & gradient[c]) / det(normal[c]);
        }
    }
};

} // namespace foamadapt

// Maps face values through splits and merges. A flux keeps its sum over each old face, and each
// child gets its fraction of its parent's divergence, so a flux that had none has none.
#pragma once

#include "cellMapping.H"

#include "scalarMatrices.H"

namespace Foam
{

class faceMapping
{
public:
    // On the old mesh.
    faceMapping(const fvMesh& mesh, const groups& cells, const groups& faces,
                const core::Part& before, const core::Part& after);

    // On the new mesh, as is all below.
    void measure();

    patchMapper mapperOf(const fvPatch& patch) const;

    template <class Type>
    Field<Type> oldValues(const faceField<Type>& field) const
    {
        return flatten(field, starts_, areas_.size());
    }

    // A face inside a split cell takes the mean of that cell's faces.
    template <class Type>
    Field<Type> mapValues(const Field<Type>& old) const
    {
        Field<Type> fresh(faces_.source.size(), Zero);
        fresh.map(old, faces_.source);
        for (int g = 0; g < faces_.from.size(); ++g)
        {
            const Type mean =
                cellMapping::meanOf(old, faces_.from[g], [&](int f) { return mag(areas_[f]); });
            for (int f : faces_.to[g])
            {
                fresh[f] = mean;
            }
        }
        for (const family& kin : families_)
        {
            const Type mean = cellMapping::meanOf(fresh, core::view(kin.outer),
                                                  [&](int f) { return mag(newAreas()[f]); });
            for (const link& inner : kin.inner)
            {
                fresh[inner.face] = mean;
            }
        }
        return fresh;
    }

    // New faces depart as little as they can from `guess(face)`. Those on the boundary share
    // their flux by area, so that none leaks through a curved wall.
    template <class Type, class Guess>
    Field<Type> mapFlux(const Field<Type>& old, Guess&& guess) const
    {
        const auto oldSign = [&](int f) { return before_.flipped[f] ? -1.0 : 1.0; };
        const auto sign = [&](int f) { return after_.flipped[f] ? -1.0 : 1.0; };
        Field<Type> flux(faces_.source.size());
        forAll(flux, f)
        {
            const label from = faces_.source[f];
            flux[f] = from < 0 ? guess(f) : sign(f) * oldSign(from) * old[from];
        }
        for (int g = 0; g < faces_.from.size(); ++g)
        {
            Type missing = Zero;
            scalar area = VSMALL;
            for (int f : faces_.from[g])
            {
                missing += oldSign(f) * old[f];
            }
            for (int f : faces_.to[g])
            {
                flux[f] = bounding_[f] ? Type(Zero) : guess(f);
                missing -= sign(f) * flux[f];
                area += mag(newAreas()[f]);
            }
            for (int f : faces_.to[g])
            {
                flux[f] += sign(f) * mag(newAreas()[f]) / area * missing;
            }
        }
        List<Type> excess;
        for (const family& kin : families_)
        {
            excess.resize(kin.fractions.size());
            excess = Zero;
            Type total = Zero;
            for (const side& s : kin.sides)
            {
                excess[s.child] += s.sign * flux[s.face];
                total += s.sign * flux[s.face];
            }
            forAll(excess, i)
            {
                excess[i] -= kin.fractions[i] * total;
            }
            LUBacksubstitute(kin.laplacian, kin.pivots, excess);
            for (const link& inner : kin.inner)
            {
                flux[inner.face] -=
                    inner.conductance * (excess[inner.owner] - excess[inner.neighbour]);
            }
        }
        return flux;
    }

    // A velocity on faces: across them it is a flux, and along new ones it is the `guess`.
    vectorField mapVelocity(const vectorField& old, const vectorField& guess) const;

private:
    struct side
    {
        label child, face;
        scalar sign;
    };

    struct link
    {
        label owner, neighbour, face;
        scalar conductance;
    };

    // The children of one split cell.
    struct family
    {
        std::vector<side> sides;
        std::vector<link> inner;
        std::vector<int> outer; // its faces that are older than it, and not empty
        scalarList fractions;   // of its volume
        scalarSquareMatrix laplacian;
        labelList pivots;
    };

    const vectorField& newAreas() const { return mesh_.faceAreas(); }

    const fvMesh& mesh_;
    const groups &cells_, &faces_;
    const core::Part &before_, &after_;
    const vectorField areas_; // the old ones
    const labelList starts_;  // of the old patches
    std::vector<family> families_;
    std::vector<bool> bounding_; // of each new face: it is on a patch that is not coupled
    labelList group_;            // of each new boundary face, or -1
};

} // namespace Foam

// Maps cell values through splits and merges: conservative, bounded and of second order.
#pragma once

#include "mapper.H"

namespace Foam
{

class cellMapping
{
public:
    // On the old mesh, as is `around`.
    cellMapping(const fvMesh& mesh, const groups& cells);

    // The values beside the cells that will be split, for their slopes.
    template <class Type>
    Field<Type> around(const cellField<Type>& field) const
    {
        std::vector<Field<Type>> beyond;
        for (const fvPatchField<Type>& patch : field.boundaryField())
        {
            beyond.push_back(patch.coupled()      ? Field<Type>(patch.patchNeighbourField())
                             : patch.fixesValue() ? Field<Type>(patch)
                                                  : Field<Type>());
        }
        Field<Type> values(spokes_.size());
        forAll(values, i)
        {
            const spoke& s = spokes_[i];
            values[i] = s.patch < 0              ? field[s.other]
                        : beyond[s.patch].size() ? beyond[s.patch][s.other]
                                                 : field[s.cell];
        }
        return values;
    }

    // On the new mesh, before the first `map`.
    void measure();

    // Keeps the integral of the values, or of their product with a density that is given before
    // and after. With nothing `around`, children take their parent's value. Unless `exact`, the
    // integral is left to change with the domain.
    template <class Type>
    void map(Field<Type>& values, const Field<Type>& around, bool exact,
             const scalarField* oldDensity = nullptr, const scalarField* density = nullptr) const
    {
        const scalarField& volumes = mesh_.cellVolumes();
        const auto oldMass = [&](int c) { return volumes_[c] * (density ? (*oldDensity)[c] : 1); };
        const auto mass = [&](int c) { return volumes[c] * (density ? (*density)[c] : 1); };
        Field<Type> fresh(values, cells_.source);
        for (int g = 0; g < cells_.from.size(); ++g)
        {
            const core::Row from = cells_.from[g], to = cells_.to[g];
            if (from.size() > 1)
            {
                fresh[to[0]] = meanOf(values, from, oldMass);
            }
            else if (around.size())
            {
                slope(g, values[from[0]], around, mass, fresh);
            }
        }
        if (exact && anyTraded_)
        {
            keepIntegrals(values, oldMass, mass, fresh);
        }
        values.transfer(fresh);
    }

    // Summed as offsets, so that a value which all share stays exact.
    template <class Type, class Weight>
    static Type meanOf(const UList<Type>& values, core::Row members, Weight&& weight)
    {
        Type sum = Zero;
        scalar total = VSMALL;
        for (int i : members)
        {
            sum += weight(i) * (values[i] - values[members[0]]);
            total += weight(i);
        }
        return values[members[0]] + sum / total;
    }

private:
    // From a cell to a neighbour, or to a face of a patch. The slope by least squares is the sum
    // of `reach` times the difference.
    struct spoke
    {
        label cell, patch, other;
        vector reach;
    };

    template <class Type, class Mass>
    void slope(int group, const Type& own, const Field<Type>& around, Mass&& mass,
               Field<Type>& fresh) const
    {
        constexpr scalar furthest = 0.75; // of the way to a neighbour's value, which may be zero
        const core::Row to = cells_.to[group];
        Type low = own, high = own, x = Zero, y = Zero, z = Zero;
        for (label i = firstSpoke_[group]; i < firstSpoke_[group + 1]; ++i)
        {
            const vector& reach = spokes_[i].reach;
            const Type step = around[i] - own;
            x += reach.x() * step, y += reach.y() * step, z += reach.z() * step;
            low = min(low, around[i]), high = max(high, around[i]);
        }
        for (int c : to)
        {
            const vector arm = mesh_.cellCentres()[c] - mesh_.cellCentres()[to[0]];
            fresh[c] = arm.x() * x + arm.y() * y + arm.z() * z;
        }
        const Type mean = meanOf(fresh, to, mass);
        Type limiter = pTraits<Type>::one;
        for (int c : to)
        {
            fresh[c] -= mean;
            for (direction d = 0; d < pTraits<Type>::nComponents; ++d)
            {
                const scalar step = component(fresh[c], d);
                const scalar room = furthest * component((step > 0 ? high : low) - own, d);
                if (mag(step) * component(limiter, d) > mag(room))
                {
                    setComponent(limiter, d) = room / step;
                }
            }
        }
        for (int c : to)
        {
            fresh[c] = own + cmptMultiply(limiter, fresh[c]);
        }
    }

    // Cells trade volume across a warped face when it is split. What the integral has lost is
    // spread thinly within the field's range, and first over the cells whose values lie well inside
    // it.
    template <class Type, class OldMass, class Mass>
    void keepIntegrals(const Field<Type>& old, OldMass&& oldMass, Mass&& mass,
                       Field<Type>& fresh) const
    {
        scalarField before(old.size()), after(fresh.size());
        forAll(before, c)
        {
            before[c] = oldMass(c);
        }
        forAll(after, c)
        {
            after[c] = mass(c);
        }
        for (direction d = 0; d < pTraits<Type>::nComponents; ++d)
        {
            scalarField values(fresh.component(d));
            makeGood(scalarField(old.component(d)), before, after, values);
            fresh.replace(d, values);
        }
    }

    void makeGood(const scalarField& old, const scalarField& before, const scalarField& after,
                  scalarField& fresh) const;

    const fvMesh& mesh_;
    const groups& cells_;
    const scalarField volumes_; // the old ones
    std::vector<spoke> spokes_;
    labelList firstSpoke_; // of each group
    bool anyTraded_ = false;
};

} // namespace Foam

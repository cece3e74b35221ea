// Chooses how each of the solver's fields is mapped through splits and merges.
#include "faceMapping.H"

#include "linear.H"

#include <map>

namespace Foam
{
namespace
{

// A field's name without, and with only, the marks of an old time: "U" and "_0_0".
std::pair<word, std::string> stemAndAge(const word& name)
{
    std::size_t end = name.size();
    while (end > 2 && name.compare(end - 2, 2, "_0") == 0)
    {
        end -= 2;
    }
    return {name.substr(0, end), name.substr(end)};
}

class refinementMapper : public fieldTransfer
{
public:
    refinementMapper(fvMesh& mesh, const groups& cells, const groups& faces,
                     const core::Part& before, const core::Part& after, bool snaps)
        : mesh_(mesh), snaps_(snaps), cells_(mesh, cells), faces_(mesh, cells, faces, before, after)
    {
        eachType([&](auto zero) { plan<decltype(zero)>(); });
    }

    void mapCells() override
    {
        cells_.measure();
        faces_.measure();
        for (const fvPatch& patch : mesh_.boundary())
        {
            patches_.push_back(faces_.mapperOf(patch));
        }
        for (const auto* jobs : {&perVolume_, &perMass_, &onPatches_})
        {
            std::for_each(jobs->begin(), jobs->end(), [](const auto& job) { job(); });
        }
    }

    void mapFaces() override
    {
        std::for_each(onFaces_.begin(), onFaces_.end(), [](const auto& job) { job(); });
    }

private:
    // The field of that age, or the oldest that is younger; null if there is none.
    template <class Class>
    const Class* aged(const word& stem, std::string age) const
    {
        while (!age.empty() && !mesh_.foundObject<Class>(stem + age))
        {
            age.resize(age.size() - 2);
        }
        return mesh_.findObject<Class>(stem + age);
    }

    // The density of a field that holds momentum or energy per mass; else null.
    const volScalarField* densityOf(const word& name)
    {
        const auto [stem, age] = stemAndAge(name);
        const bool perMass = stem == "U" || stem == "e" || stem == "h" || stem == "K";
        const volScalarField* density = perMass ? aged<volScalarField>("rho", age) : nullptr;
        if (!density || gMin(density->primitiveField()) <= 0)
        {
            return nullptr;
        }
        oldDensities_.try_emplace(density, density->primitiveField());
        return density;
    }

    template <class Type>
    void plan()
    {
        // Slopes in density, momentum and total energy could leave a child no internal energy.
        const bool sloped = !mesh_.foundObject<volScalarField>("rhoE");
        for (auto* inner : fieldsOf<DimensionedField<Type, volMesh>>(mesh_))
        {
            auto* field = dynamic_cast<cellField<Type>*>(inner);
            const word stem = stemAndAge(inner->name()).first;
            const bool exact = !snaps_ || stem == "rho" || stem == "rhoU" || stem == "rhoE" ||
                               stem.compare(0, 6, "alpha.") == 0;
            if (!field)
            {
                perVolume_.push_back([=] { cells_.map<Type>(*inner, {}, exact); });
                continue;
            }
            const volScalarField* density = densityOf(field->name());
            const scalarField* old = density ? &oldDensities_.at(density) : nullptr;
            (density ? perMass_ : perVolume_)
                .push_back(
                    [=, around = sloped ? cells_.around(*field) : Field<Type>()]
                    { cells_.map(field->primitiveFieldRef(), around, exact, old, density); });
            onPatches_.push_back(
                [=]
                {
                    forAll(mesh_.boundary(), i)
                    {
                        field->boundaryFieldRef()[i].autoMap(patches_[i]);
                    }
                });
        }
        for (auto* field : fieldsOf<faceField<Type>>(mesh_))
        {
            onFaces_.push_back([=] { unflatten(mapped(*field), *field); });
        }
    }

    // The solver's velocity of an age, or with `mass` its momentum, on the new faces; or null.
    const vectorField* velocity(const std::string& age, bool mass)
    {
        const auto* U = aged<volVectorField>("U", age);
        const auto* rho = mass ? aged<volScalarField>("rho", age) : nullptr;
        if (!U || (mass && !rho))
        {
            return nullptr;
        }
        const auto [found, isNew] = velocities_.try_emplace({U, rho});
        if (isNew)
        {
            found->second = flatten((rho ? linearInterpolate(*rho * *U) : linearInterpolate(*U))(),
                                    mesh_.boundaryMesh().patchStarts(), mesh_.nFaces());
        }
        return &found->second;
    }

    template <class Type>
    Field<Type> mapped(const faceField<Type>& field)
    {
        const Field<Type> old = faces_.oldValues(field);
        const auto [stem, age] = stemAndAge(field.name());
        if constexpr (std::is_same_v<Type, vector>)
        {
            const bool known = stem == "Uf" || stem == "rhoUf";
            if (const vectorField* guess = known ? velocity(age, stem == "rhoUf") : nullptr)
            {
                return faces_.mapVelocity(old, *guess);
            }
        }
        if constexpr (std::is_same_v<Type, scalar>)
        {
            const bool mass = field.dimensions() == dimMass / dimTime;
            if (const vectorField* guess = stem == "phi" ? velocity(age, mass) : nullptr)
            {
                const vectorField& areas = mesh_.faceAreas();
                return faces_.mapFlux(old, [&](int f) { return (*guess)[f] & areas[f]; });
            }
        }
        return field.oriented()() ? faces_.mapFlux(old, [](int) { return Type(Zero); })
                                  : faces_.mapValues(old);
    }

    fvMesh& mesh_;
    const bool snaps_;
    cellMapping cells_;
    faceMapping faces_;
    std::vector<patchMapper> patches_;
    std::vector<std::function<void()>> perVolume_, perMass_, onPatches_, onFaces_;
    std::map<const volScalarField*, scalarField> oldDensities_;
    std::map<std::pair<const volVectorField*, const volScalarField*>, vectorField> velocities_;
};

} // namespace

std::unique_ptr<fieldTransfer> newMapper(fvMesh& mesh, const groups& cells, const groups& faces,
                                         const core::Part& before, const core::Part& after,
                                         bool snaps)
{
    return std::make_unique<refinementMapper>(mesh, cells, faces, before, after, snaps);
}

} // namespace Foam

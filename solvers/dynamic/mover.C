// Moves the solver's fields between ranks, with all that their boundary conditions hold.
#include "mapper.H"

#include "StringStream.H"
#include "globalIndex.H"
#include "mapDistribute.H"
#include "processorFvPatch.H"

namespace Foam
{
namespace
{

// Fetches the values of the labels `after` from the ranks that hold them `before`.
struct route
{
    route(core::Row before, core::Row after, label nLabels)
    {
        const globalIndex numbering(before.size());
        labelField holder(nLabels, -1);
        for (int i = 0; i < before.size(); ++i)
        {
            holder[before[i]] = numbering.toGlobal(i);
        }
        reduceMax(holder);
        mapper.source = labelField(holder, toFoam(std::vector<int>(after.begin(), after.end())));
        List<Map<label>> compact;
        spread = std::make_unique<mapDistribute>(numbering, mapper.source, compact);
        mapper.spread = spread.get();
    }

    std::unique_ptr<mapDistribute> spread;
    patchMapper mapper;
};

// Makes a condition anew, as a restart would. Some keep tables only on the ranks that have faces,
// and would then wait for the others for ever.
template <class Type>
void renew(cellField<Type>& field, label patch)
{
    const Field<Type> values(field.boundaryField()[patch]);
    OStringStream text;
    text.precision(17);
    field.boundaryField()[patch].write(text);
    IStringStream entries(text.str());
    field.boundaryFieldRef().set(
        patch, fvPatchField<Type>::New(field.mesh().boundary()[patch], field, dictionary(entries)));
    static_cast<Field<Type>&>(field.boundaryFieldRef()[patch]) = values;
}

class fieldMover : public fieldTransfer
{
public:
    fieldMover(fvMesh& mesh, const core::Polyhedra& whole, const core::Part& before,
               const core::Part& after)
        : mesh_(mesh), before_(before), after_(after), starts_(mesh.boundaryMesh().patchStarts()),
          cells_(core::view(before.cells), core::view(after.cells), whole.nCells),
          faces_(core::view(before.faces), core::view(after.faces), whole.owner.size())
    {
        int start = after.faces.size();
        for (int size : after.patchSizes)
        {
            start -= size;
        }
        for (std::size_t i = 0; i < whole.patchSizes.size(); start += after.patchSizes[i++])
        {
            const bool empty = mesh.boundary()[i].type() == "empty";
            const int *was = before.faces.data() + starts_[i], *is = after.faces.data() + start;
            patches_.emplace_back(core::Row{was, was + mesh.boundary()[i].size()},
                                  core::Row{is, is + (empty ? 0 : after.patchSizes[i])},
                                  whole.owner.size());
        }
        eachType([&](auto zero) { plan<decltype(zero)>(); });
    }

    void mapCells() override
    {
        for (const auto* jobs : {&inCells_, &onPatches_})
        {
            std::for_each(jobs->begin(), jobs->end(), [](const auto& job) { job(); });
        }
    }

    void mapFaces() override
    {
        std::for_each(onFaces_.begin(), onFaces_.end(), [](const auto& job) { job(); });
    }

private:
    template <class Type>
    void plan()
    {
        for (auto* inner : fieldsOf<DimensionedField<Type, volMesh>>(mesh_))
        {
            inCells_.push_back([=] { inner->autoMap(cells_.mapper); });
        }
        for (auto* field : fieldsOf<cellField<Type>>(mesh_))
        {
            for (std::size_t i = 0; i < patches_.size(); ++i)
            {
                const word& type = field->boundaryField()[i].type();
                if (type != "calculated" && type != mesh_.boundary()[i].type())
                {
                    renew(*field, i);
                }
            }
            onPatches_.push_back([=] { movePatches(*field); });
        }
        for (auto* field : fieldsOf<faceField<Type>>(mesh_))
        {
            onFaces_.push_back([=] { moveFaces(*field); });
        }
    }

    template <class Type>
    void movePatches(cellField<Type>& field) const
    {
        forAll(mesh_.boundary(), i)
        {
            fvPatchField<Type>& patch = field.boundaryFieldRef()[i];
            if (i < label(patches_.size()))
            {
                patch.autoMap(patches_[i].mapper);
            }
            else
            {
                static_cast<Field<Type>&>(patch) = patch.patchInternalField();
            }
        }
    }

    template <class Type>
    void moveFaces(faceField<Type>& field) const
    {
        Field<Type> values = flatten(field, starts_, before_.faces.size());
        const auto turn = [&](const core::Part& part)
        {
            forAll(values, f)
            {
                values[f] = field.oriented()() && part.flipped[f] ? Type(-values[f]) : values[f];
            }
        };
        turn(before_);
        values.autoMap(faces_.mapper);
        turn(after_);
        unflatten(values, field);
    }

    fvMesh& mesh_;
    const core::Part &before_, &after_;
    const labelList starts_;
    route cells_, faces_;
    std::vector<route> patches_;
    std::vector<std::function<void()>> inCells_, onPatches_, onFaces_;
};

} // namespace

std::unique_ptr<fieldTransfer> newMover(fvMesh& mesh, const core::Polyhedra& whole,
                                        const core::Part& before, const core::Part& after)
{
    return std::make_unique<fieldMover>(mesh, whole, before, after);
}

} // namespace Foam

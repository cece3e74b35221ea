// The C interface that Python loads: named arrays go into a table, and an operation adds more.
#include "forest.hpp"
#include "quality.hpp"

#include <map>
#include <memory>
#include <new>
#include <string>

namespace
{

using namespace foamadapt;

// The caller's arrays are borrowed, and have no `owner`.
struct Bytes
{
    const char* data = nullptr;
    std::size_t size = 0;
    std::shared_ptr<void> owner;
};

struct Table
{
    std::map<std::string, Bytes> arrays;
    std::string error;

    template <class T>
    std::vector<T> get(const std::string& name) const
    {
        const Bytes& bytes = arrays.at(name);
        const T* first = reinterpret_cast<const T*>(bytes.data);
        return std::vector<T>(first, first + bytes.size / sizeof(T));
    }

    template <class T>
    void put(const std::string& name, std::vector<T>&& values)
    {
        const auto kept = std::make_shared<std::vector<T>>(std::move(values));
        arrays[name] = {reinterpret_cast<const char*>(kept->data()), kept->size() * sizeof(T),
                        kept};
    }

    bool has(const std::string& name) const { return arrays.count(name) > 0; }

    Polyhedra mesh() const
    {
        return {get<Point>("points"),    {get<int>("offsets"), get<int>("vertices")},
                get<int>("owner"),       get<int>("neighbour"),
                get<int>("patch_sizes"), get<int>("n_cells").at(0)};
    }
};

void measureMesh(Table& table)
{
    Geometry g = measure(table.mesh());
    table.put("face_centres", std::move(g.faceCentres));
    table.put("face_areas", std::move(g.faceAreas));
    table.put("cell_centres", std::move(g.cellCentres));
    table.put("cell_volumes", std::move(g.cellVolumes));
}

void inspectMesh(Table& table)
{
    Quality q = inspect(table.mesh(), table.get<Point>("resolved").at(0));
    table.put("folded", std::move(q.folded));
    table.put("skewness", std::move(q.skewness));
    table.put("slant", std::move(q.slant));
    table.put("aspect", std::move(q.aspect));
    table.put("stretch", std::move(q.stretch));
}

void findLevels(Table& table)
{
    table.put("level", Forest(table.mesh(), table.get<PatchRole>("patch_roles")).rootLevels());
}

void relate(Table& table)
{
    Forest forest(table.mesh(), table.get<PatchRole>("patch_roles"));
    forest.replay(table.get<std::uint8_t>("coarse"));
    const Leaves coarse = forest.leaves();
    forest.replay(table.get<std::uint8_t>("history"));
    table.put("face_map", forest.enclosingFaces(forest.leaves(), coarse));
}

Leaves changeForest(Table& table)
{
    Forest forest(table.mesh(), table.get<PatchRole>("patch_roles"));
    forest.replay(table.get<std::uint8_t>("history"));
    if (table.has("refine"))
    {
        table.put("cell_map", forest.refine(table.get<std::uint8_t>("refine")));
    }
    if (table.has("coarsen"))
    {
        table.put("cell_map", forest.coarsen(table.get<std::uint8_t>("coarsen")));
    }
    table.put("history", forest.history());
    Leaves leaves = forest.leaves();
    if (table.has("lineage"))
    {
        table.put("parent_offsets", std::vector<int>(forest.pointParents().offsets));
        table.put("parents", std::vector<int>(forest.pointParents().values));
        table.put("point_ids", std::move(leaves.pointIds));
    }
    return leaves;
}

void grow(Table& table)
{
    Leaves leaves = changeForest(table);
    table.put("points", std::move(leaves.mesh.points));
    table.put("offsets", std::move(leaves.mesh.faces.offsets));
    table.put("vertices", std::move(leaves.mesh.faces.values));
    table.put("owner", std::move(leaves.mesh.owner));
    table.put("neighbour", std::move(leaves.mesh.neighbour));
    table.put("patch_sizes", std::move(leaves.mesh.patchSizes));
    table.put("level", std::move(leaves.level));
    table.put("root_cell", std::move(leaves.rootCell));
    table.put("root_face", std::move(leaves.rootFace));
}

} // namespace

extern "C"
{
    void* foamadapt_open()
    {
        return new Table;
    }

    void foamadapt_close(void* table)
    {
        delete static_cast<Table*>(table);
    }

    // The data must outlive the table.
    void foamadapt_put(void* table, const char* name, const char* data, std::size_t size)
    {
        static_cast<Table*>(table)->arrays[name] = {data, size, nullptr};
    }

    std::size_t foamadapt_size(void* table, const char* name)
    {
        return static_cast<Table*>(table)->arrays[name].size;
    }

    // Moves an array out of the table.
    void foamadapt_take(void* table, const char* name, char* data)
    {
        auto& arrays = static_cast<Table*>(table)->arrays;
        std::copy_n(arrays[name].data, arrays[name].size, data);
        arrays.erase(name);
    }

    // Returns null, or what went wrong.
    const char* foamadapt_run(void* handle, const char* operation)
    {
        Table& table = *static_cast<Table*>(handle);
        try
        {
            const std::map<std::string, void (*)(Table&)> operations{{"measure", measureMesh},
                                                                     {"inspect", inspectMesh},
                                                                     {"levels", findLevels},
                                                                     {"relate", relate},
                                                                     {"grow", grow}};
            operations.at(operation)(table);
            return nullptr;
        }
        catch (const std::bad_alloc&)
        {
            return "there is not enough memory. Refine fewer cells";
        }
        catch (const std::exception& problem)
        {
            table.error = problem.what();
            return table.error.c_str();
        }
    }
}

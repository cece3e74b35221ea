// The C interface that Python loads: named arrays go into a table, and an operation adds more.
#include "curving/outline.hpp"
#include "curving/rounding.hpp"
#include "quality.hpp"

#include <map>
#include <memory>
#include <new>
#include <stdexcept>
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

    // What an operation has made. Later ones are given the address of this table.
    std::shared_ptr<const Triangles> triangles;
    std::shared_ptr<const Curving> curving;

    const Table& other(const std::string& name) const { return *get<const Table*>(name).at(0); }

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

Forest plant(const Table& table)
{
    return Forest(table.mesh(), table.get<PatchRole>("patch_roles"));
}

void relate(Table& table)
{
    const auto before = table.get<std::uint8_t>("coarse"),
               after = table.get<std::uint8_t>("history");
    Forest forest = plant(table);
    forest.replay(before);
    const Leaves coarse = forest.leaves();
    if (std::equal(before.begin(), before.begin() + sheetBytes(before), after.begin(),
                   after.begin() + sheetBytes(after)))
    {
        forest.replay(after);
        table.put("face_map", forest.enclosingFaces(forest.leaves(), coarse));
        return;
    }
    Forest fine = plant(table);
    fine.replay(after);
    table.put("face_map", enclosingFaces(fine.leaves(), coarse, fine.enclosingCells(forest)));
}

void findDirections(Table& table)
{
    Forest forest = plant(table);
    forest.replay(table.get<std::uint8_t>("history"));
    Directions found = forest.directions();
    table.put("sheet", std::move(found.sheet));
    table.put("splits", std::move(found.splits));
    table.put("axes", std::move(found.axes));
    table.put("ends", std::move(found.ends));
}

std::vector<int> changeSheets(const Table& table, Forest& forest, const std::string& marks,
                              decltype(&Forest::splitSheets) change)
{
    Forest changed = plant(table);
    std::vector<int> cells = (changed.*change)(forest, table.get<std::uint8_t>(marks));
    forest = std::move(changed);
    return cells;
}

Leaves changeForest(Table& table)
{
    Forest forest = plant(table);
    const auto history = table.get<std::uint8_t>("history");
    forest.replay(history);
    if (table.has("refine"))
    {
        table.put("cell_map", forest.refine(table.get<std::uint8_t>("refine")));
    }
    if (table.has("split_sheets"))
    {
        table.put("cell_map", changeSheets(table, forest, "split_sheets", &Forest::splitSheets));
    }
    if (table.has("coarsen"))
    {
        table.put("cell_map", forest.coarsen(table.get<std::uint8_t>("coarsen")));
        if (sheetBytes(history) > 0 && forest.history() == history)
        {
            table.put("cell_map", changeSheets(table, forest, "coarsen", &Forest::mergeSheets));
        }
    }
    table.put("history", forest.history());
    Leaves leaves = forest.leaves();
    if (table.has("curving"))
    {
        std::vector<Point> known;
        table.other("curving").curving->apply(forest, leaves, known);
    }
    for (int i = 0; table.has("point_set" + std::to_string(i)); ++i)
    {
        // A point is in a set if all its parents are.
        const std::string name = "point_set" + std::to_string(i);
        std::vector<double> outside(table.get<Point>("points").size(), 1);
        for (int p : table.get<int>(name))
        {
            outside.at(p) = 0;
        }
        outside = pick(interpolate(forest, outside), leaves.pointIds);
        table.put(name, where(count(outside), [&](int p) { return outside[p] == 0; }));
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
    table.put("sheet_splits", std::move(leaves.sheetSplits));
    table.put("root_cell", std::move(leaves.rootCell));
    table.put("root_face", std::move(leaves.rootFace));
}

void findRounding(Table& table)
{
    const std::vector<Point> points = table.get<Point>("places");
    table.put("origin", std::vector<Point>{localOrigin(points)});
    table.put("written", std::vector<double>{writtenRounding(points)});
}

void keepTriangles(Table& table)
{
    table.triangles = std::make_shared<Triangles>(table.get<Triangles::Triangle>("corners"),
                                                  table.get<double>("rounding").at(0));
}

void findGaps(Table& table)
{
    const Triangles& triangles = *table.other("surface").triangles;
    std::vector<Point> points = table.get<Point>("places");
    for (Point& p : points)
    {
        p = triangles.gap(p);
    }
    table.put("gaps", std::move(points));
}

CurvingInput curvingInput(const Table& table, const Polyhedra& root)
{
    return {root,
            table.get<PatchRole>("patch_roles"),
            table.get<PatchShape>("patch_shapes"),
            table.get<Point>("resolved").at(0),
            {},
            true};
}

void putOutline(Table& table, Outline outline)
{
    table.put("start", std::move(outline.start));
    table.put("end", std::move(outline.end));
    table.put("before", std::move(outline.before));
    table.put("after", std::move(outline.after));
}

void trace(Table& table)
{
    putOutline(table, Outline(curvingInput(table, table.mesh())));
}

// The caller's function for the exact curves of `TrueBoundary`. It returns 1 if it succeeds.
auto exactCurves(const Table& table, const std::string& name)
{
    const auto function = table.get<int (*)(int, const int*, Point*)>(name).at(0);
    return [function](const std::vector<int>& edges, std::vector<Point>& values)
    {
        if (function(count(values), edges.data(), values.data()) != 1)
        {
            throw std::runtime_error("the exact boundary could not be evaluated");
        }
    };
}

void fitBoundary(Table& table)
{
    const Polyhedra root = table.mesh();
    CurvingInput input = curvingInput(table, root);
    if (table.has("surface"))
    {
        input.boundary.triangles = table.other("surface").triangles;
    }
    if (table.has("exact_offsets"))
    {
        input.boundary.offsets = exactCurves(table, "exact_offsets");
    }
    if (table.has("exact_gaps"))
    {
        input.boundary.gaps = [gaps = exactCurves(table, "exact_gaps")](std::vector<Point>& points)
        { gaps(std::vector<int>(points.size()), points); };
    }
    CurvingFit fit = fitCurving(input);
    table.curving = fit.curving;
    table.put("fitted", std::move(fit.points));
    table.put("sizes", std::move(fit.sizes));
    table.put("flags", std::vector<char>{bool(fit.curving), fit.missed, fit.abandoned});
    table.put("eased", std::vector<double>{fit.curving ? fit.curving->eased() : 0});
    if (const auto* planar = dynamic_cast<const PlanarCurving*>(fit.curving.get()))
    {
        putOutline(table, planar->outline);
    }
}

void findSag(Table& table)
{
    table.put("sag", std::vector<double>(table.other("curving").curving->sag()));
}

void placeMeans(Table& table)
{
    const auto labels = table.get<std::array<int, 4>>("labels");
    const auto weights = table.get<std::array<double, 4>>("weights");
    const Curving& curving = *table.other("curving").curving;
    std::vector<Point> places;
    std::vector<std::pair<int, double>> mean(4);
    for (int i = 0; i < count(labels); ++i)
    {
        for (int k = 0; k < 4; ++k)
        {
            mean[k] = {labels[i][k], weights[i][k]};
        }
        places.push_back(curving.at(mean));
    }
    table.put("places", std::move(places));
}

void curveInPlane(Table& table)
{
    const auto& curving = dynamic_cast<const PlanarCurving&>(*table.other("curving").curving);
    table.put("shifts",
              table.has("edges")
                  ? curving.offsets(table.get<int>("edges"), table.get<double>("t"))
                  : curving.inside(table.get<Point>("places"), table.get<double>("reach").at(0)));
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
            const std::map<std::string, void (*)(Table&)> operations{
                {"measure", measureMesh},
                {"inspect", inspectMesh},
                {"levels", findLevels},
                {"relate", relate},
                {"grow", grow},
                {"rounding", findRounding},
                {"triangles", keepTriangles},
                {"gaps", findGaps},
                {"trace", trace},
                {"fit", fitBoundary},
                {"sag", findSag},
                {"curve", curveInPlane},
                {"directions", findDirections},
                {"place", placeMeans},
            };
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

#include "grid.hpp"

#include "linear/blocks.hpp"

namespace gas
{

namespace
{

using Matrix = std::array<Vector, 3>;

// The weights are of one size in each direction, so a small determinant means a blind direction.
constexpr double leastDeterminant = 0.05;
constexpr double secondRingWeight = 0.1; // enough for stability; more adds spurious drag

Vector cross(const Vector& a, const Vector& b)
{
    return {a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]};
}

struct Neighbour
{
    int cell;
    Vector offset;
    double weight = 1;
};

Vector times(const Matrix& matrix, const Vector& x)
{
    return {dot(matrix[0], x), dot(matrix[1], x), dot(matrix[2], x)};
}

// Returns the map under which a cell with these second moments is regular: the inverse of their
// Cholesky factor. Weights by plain distance would turn the curvature across a thin cell into a
// slope along it, as soon as its stack leans a little.
Matrix regular(const Matrix& second)
{
    Matrix map{};
    for (int d = 0; d < 3; ++d)
    {
        map[d][d] = 1;
        for (int e = 0; e < d; ++e)
            addScaled(map[d], -dot(map[e], second[d]), map[e]);
        const double size = dot(map[d], times(second, map[d]));
        for (double& x : map[d])
            x /= size > 1e-14 * (second[0][0] + second[1][1] + second[2][2])
                     ? std::sqrt(size)
                     : std::sqrt(second[0][0] + second[1][1]);
    }
    return map;
}

Matrix moments(int dimension, const Matrix& map, const std::vector<Neighbour>& around)
{
    Matrix sum{};
    for (int d = 0; d < 3; ++d)
        sum[d][d] = d < dimension ? 0 : 1;
    for (const Neighbour& other : around)
    {
        const Vector z = times(map, other.offset);
        for (int d = 0; d < 3; ++d)
            addScaled(sum[d], other.weight * z[d] / dot(z, z), z);
    }
    // A mesh that is one cell thick has no slope across.
    for (int d = 0; d < dimension; ++d)
        if (sum[d][d] < 1e-16)
            sum[d][d] = 1;
    if (dot(sum[0], cross(sum[1], sum[2])) < 1e-13)
        for (int d = 0; d < dimension; ++d)
            sum[d][d] += 1e-6;
    return sum;
}

} // namespace

Grid::Grid(int dimension, std::vector<Cell> someCells, std::vector<Face> someFaces)
    : cells(std::move(someCells)), faces(std::move(someFaces)), internal(0)
{
    Graph ends;
    for (const Face& face : faces)
    {
        internal += face.cells[1] >= 0;
        for (int cell : face.cells)
        {
            if (cell >= 0)
                ends.columns.push_back(cell);
            ends.starts.push_back(int(ends.columns.size()));
        }
    }
    sides = ends.transposed(int(cells.size()));

    Labels row;
    for (int i = 0; i < sides.size(); ++i)
    {
        row.push_back(i);
        for (int e = sides.starts[i]; e < sides.starts[i + 1]; ++e)
            if (const int side = sides.columns[e]; side / 2 < internal)
                row.push_back(faces[side / 2].cells[1 - side % 2]);
        near.append(row);
    }
    links.resize(near.columns.size());
    for (int f = 0; f < internal; ++f)
        for (int side : {0, 1})
            links[near.find(faces[f].cells[side], faces[f].cells[1 - side])] +=
                faces[f].area / std::sqrt(dot(faces[f].span(), faces[f].span()));
    Reals lengths(cells.size());
    for (const Face& face : faces)
        for (int side = 0; side <= (face.cells[1] >= 0); ++side)
            lengths[face.cells[side]] = std::max(
                lengths[face.cells[side]], 2 * std::sqrt(dot(face.arms[side], face.arms[side])));
    for (int f = 0; f < internal; ++f)
        stretch.push_back(std::max(lengths[faces[f].cells[0]], lengths[faces[f].cells[1]]) /
                          std::abs(dot(faces[f].span(), faces[f].normal)));
    fit(dimension);
    widen();
}

void Grid::fit(int dimension)
{
    std::vector<Neighbour> around;
    Labels row;
    for (int i = 0; i < sides.size(); ++i)
    {
        const auto reach = [&](const Neighbour from)
        {
            for (int e = sides.starts[from.cell]; e < sides.starts[from.cell + 1]; ++e)
            {
                const int f = sides.columns[e] / 2, side = sides.columns[e] % 2;
                Neighbour to{faces[f].cells[1 - side], from.offset};
                for (int d = 0; d < 3; ++d)
                    to.offset[d] += faces[f].span()[d] * (1 - 2 * side);
                const auto same = [&](const Neighbour& known) { return known.cell == to.cell; };
                if (f < internal && to.cell != i &&
                    std::none_of(around.begin(), around.end(), same))
                    around.push_back(to);
            }
        };
        // Along a curved wall a thin cell's neighbours lie many heights below its own plane, and
        // a boundary layer is far from linear there. Wall distance gives their true height.
        const auto straighten = [&]
        {
            for (auto& [cell, offset, weight] : around)
                if (const Vector& away = cells[i].away; dot(away, cells[cell].away) > 0.8)
                {
                    const double lift =
                        cells[cell].wallDistance - cells[i].wallDistance - dot(away, offset);
                    for (int d = 0; d < 3; ++d)
                        offset[d] += lift * away[d];
                }
        };
        Matrix second{};
        for (int e = sides.starts[i]; e < sides.starts[i + 1]; ++e)
        {
            const Vector& arm = faces[sides.columns[e] / 2].arms[sides.columns[e] % 2];
            for (int d = 0; d < 3; ++d)
                addScaled(second[d], arm[d], arm);
        }
        const Matrix map = regular(second);
        around.clear();
        reach({i, {}});
        const std::vector<Neighbour> first = around;
        straighten();
        Matrix sum = moments(dimension, map, around);
        // On triangles and tetrahedra the scheme is unstable with the nearest cells alone.
        const bool few = sides.starts[i + 1] - sides.starts[i] < 2 * dimension ||
                         int(around.size()) <= dimension;
        const bool blind = few || dot(sum[0], cross(sum[1], sum[2])) < leastDeterminant;
        const size_t nearest = around.size();
        // So it is at a stagnation point, where a boundary cell's slopes are one-sided.
        if (blind || int(nearest) < 2 * dimension)
            for (size_t j = 0; j < nearest; ++j)
                reach(first[j]);
        for (size_t j = nearest; j < around.size() && !blind; ++j)
            around[j].weight = secondRingWeight;
        straighten();
        sum = moments(dimension, map, around);
        const Matrix adjugate{cross(sum[1], sum[2]), cross(sum[2], sum[0]), cross(sum[0], sum[1])};
        const double determinant = dot(sum[0], adjugate[0]);

        row.push_back(i);
        for (const Neighbour& other : around)
            row.push_back(other.cell);
        stencil.append(row);
        offsets.resize(stencil.columns.size());
        weights.resize(stencil.columns.size());
        const int own = stencil.find(i, i);
        for (const auto& [cell, offset, weight] : around)
        {
            const int e = stencil.find(i, cell);
            offsets[e] = offset;
            const Vector z = times(map, offset);
            for (int d = 0; d < dimension; ++d)
                addScaled(weights[e], weight * dot(adjugate[d], z) / (determinant * dot(z, z)),
                          map[d]);
            addScaled(weights[own], -1, weights[e]);
        }
    }
}

void Grid::widen()
{
    const int n = near.size();
    Graph reads;
    Labels row;
    const auto take = [&](const Graph& from, int i)
    {
        row.insert(row.end(), from.columns.begin() + from.starts[i],
                   from.columns.begin() + from.starts[i + 1]);
    };
    for (int i = 0; i < n; ++i)
    {
        for (int e = near.starts[i]; e < near.starts[i + 1]; ++e)
            take(stencil, near.columns[e]);
        reads.append(row);
    }
    const Graph isRead = reads.transposed(n);
    for (int i = 0; i < n; ++i)
    {
        take(reads, i);
        take(isRead, i);
        wide.append(row);
    }
}

} // namespace gas

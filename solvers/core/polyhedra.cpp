#include "polyhedra.hpp"

namespace foamadapt
{
void measureFace(const std::vector<Point>& points, Row face, Point& centre, Point& area)
{
    const int n = face.size();
    Point hub{};
    for (int p : face)
    {
        hub = hub + points[p];
    }
    hub = (1.0 / n) * hub;

    Point moment{};
    double total = 0;
    area = {};
    for (int i = 0; i < n; ++i)
    {
        const Point a = points[face[i]] - hub;
        const Point b = points[face[(i + 1) % n]] - hub;
        const Point triangle = 0.5 * cross(a, b);
        const double size = norm(triangle);
        area = area + triangle;
        moment = moment + (size / 3) * (a + b);
        total += size;
    }
    centre = total > 0 ? hub + (1 / total) * moment : hub;
}

Geometry measure(const Polyhedra& mesh)
{
    const int nFaces = mesh.faces.size();
    Geometry g;
    g.faceCentres.resize(nFaces);
    g.faceAreas.resize(nFaces);
    for (int f = 0; f < nFaces; ++f)
    {
        measureFace(mesh.points, mesh.faces[f], g.faceCentres[f], g.faceAreas[f]);
    }

    const auto eachSide = [&](auto&& visit)
    {
        for (int f = 0; f < nFaces; ++f)
        {
            visit(mesh.owner[f], f, 1.0);
        }
        for (int f = 0; f < static_cast<int>(mesh.neighbour.size()); ++f)
        {
            visit(mesh.neighbour[f], f, -1.0);
        }
    };

    std::vector<Point> apex(mesh.nCells);
    std::vector<int> count(mesh.nCells);
    eachSide([&](int c, int f, double)
             { apex[c] = apex[c] + (1.0 / ++count[c]) * (g.faceCentres[f] - apex[c]); });

    g.cellCentres.resize(mesh.nCells);
    g.cellVolumes.resize(mesh.nCells);
    eachSide(
        [&](int c, int f, double sign)
        {
            const Point height = g.faceCentres[f] - apex[c];
            const double pyramid = sign * dot(g.faceAreas[f], height) / 3;
            g.cellVolumes[c] += pyramid;
            g.cellCentres[c] = g.cellCentres[c] + (0.75 * pyramid) * height;
        });
    for (int c = 0; c < mesh.nCells; ++c)
    {
        const double volume = g.cellVolumes[c];
        g.cellCentres[c] = volume != 0 ? apex[c] + (1 / volume) * g.cellCentres[c] : apex[c];
    }
    return g;
}

} // namespace foamadapt

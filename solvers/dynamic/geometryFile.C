#include "geometryFile.H"

#include "IFstream.H"
#include "stringOps.H"

#include <cfloat>

namespace Foam
{

std::unique_ptr<triSurface> readSurface(const fileName& path, scalar size)
{
    if (!stringOps::lower((path.hasExt("gz") ? path.lessExt() : path).ext()).starts_with("stl"))
    {
        return std::make_unique<triSurface>(path);
    }
    // OpenFOAM rounds the numbers of an ASCII STL file to single precision.
    DynamicList<point> corners;
    IFstream file(path);
    for (std::string token; file.stdStream() >> token;)
    {
        point p;
        if (token == "vertex" || token == "VERTEX")
        {
            file.stdStream() >> p.x() >> p.y() >> p.z() ? void(corners.append(p))
                                                        : file.stdStream().clear();
        }
    }
    if (corners.size() && corners.size() % 3 == 0)
    {
        List<labelledTri> facets(corners.size() / 3);
        forAll(facets, i)
        {
            facets[i] = labelledTri(3 * i, 3 * i + 1, 3 * i + 2, 0);
        }
        return std::make_unique<triSurface>(facets, pointField(corners));
    }
    auto surface = std::make_unique<triSurface>(path);
    const scalar rounding = FLT_EPSILON / 2 * cmptMax(max(cmptMag(surface->points())));
    if (rounding > 1e-3 * size)
    {
        WarningInFunction << path << " is binary, so this far from the origin its points are "
                          << "rounded by up to " << rounding << ", and the walls have faces of "
                          << size << ". Export it as ASCII STL or as OBJ." << endl;
    }
    return surface;
}

} // namespace Foam

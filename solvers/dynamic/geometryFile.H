// A surface with all the digits that its file has.
#pragma once

#include "triSurface.H"

#include <memory>

namespace Foam
{

// Warns if the file's numbers are too short for faces of the `size`.
std::unique_ptr<triSurface> readSurface(const fileName& path, scalar size);

} // namespace Foam

// Loading OpenFOAM's libraries takes longer than the work on a small mesh. The launcher loads them
// once, and forks for each case. It reads no case itself, so nothing of one can reach the next.
#pragma once

#include <string>
#include <vector>

namespace foamadapt
{

// Answers the requests of foamadapt/foam/launcher.py on a socket, one case at a time.
// Returns only in a fork, which is then in the case's folder, with its command line.
std::vector<std::string> forkForEachCase(int socket);

} // namespace foamadapt

// What differs between OpenFOAM's releases.
#pragma once

#include "IOstream.H"

#if OPENFOAM >= 2006
#define FOAMADAPT_WRITE_PARAMETERS IOstreamOption option, const bool valid
#define FOAMADAPT_WRITE_ARGUMENTS option, valid
#define FOAMADAPT_BINARY IOstreamOption(IOstreamOption::BINARY)
#else
#define FOAMADAPT_WRITE_PARAMETERS                                                                 \
    IOstream::streamFormat format, IOstream::versionNumber version,                                \
        IOstream::compressionType compression, const bool valid
#define FOAMADAPT_WRITE_ARGUMENTS format, version, compression, valid
#define FOAMADAPT_BINARY IOstream::BINARY
#endif

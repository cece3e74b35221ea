// The part of the whole mesh that one rank holds. It is made of whole trees, so siblings are
// always together.
#pragma once

#include "whole.hpp"

namespace foamadapt
{

// The whole mesh's label of each of this rank's cells, faces and points.
struct Part
{
    std::vector<int> cells, faces, points;
    std::vector<char> flipped;   // of each face: does it point the other way in the whole mesh?
    std::vector<int> patchSizes; // those of the whole mesh, then those between ranks
};

// `ranks` is of each starting cell. `beyond` gives the rank behind each patch between ranks; -1
// for one that stays empty. The cell `first` of the whole mesh, if there is one, gets the label 0.
Part cutOut(const Leaves& leaves, const std::vector<int>& ranks, int rank,
            const std::vector<int>& beyond, int first);

// The place of each of `n` labels in `labels`, or -1.
std::vector<int> placesOf(const std::vector<int>& labels, std::size_t n);

// The difference between the most and the fewest cells of a rank, over the fewest.
double imbalance(const Leaves& leaves, const std::vector<int>& ranks, int nRanks);

// Ranks with equal numbers of leaves, by recursive bisection along the longest axis. Starting cells
// with the same label in `ties` stay together.
std::vector<int> bisectRanks(const Leaves& leaves, const std::vector<Point>& rootCentres,
                             const std::vector<int>& ties, int nRanks);

} // namespace foamadapt

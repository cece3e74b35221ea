// A sequential network, read from the weights that foamadapt/learn exports. It needs no OpenFOAM.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <fstream>
#include <sstream>
#include <stdexcept>
#include <string>
#include <vector>

namespace foamadapt
{

// The words of a weights file, once its format and its checksum are found right.
class WeightsFile
{
public:
    explicit WeightsFile(const std::string& path)
    {
        std::ifstream file(path, std::ios::binary | std::ios::ate);
        require(bool(file), "it cannot be opened");
        require(file.tellg() <= mostBytes, "it is over 20 MB");
        file.seekg(0);
        std::string mark, format, sum, body;
        file >> mark >> format >> sum;
        require(mark == "foamadapt-weights" || mark == "\xef\xbb\xbf"
                                                       "foamadapt-weights",
                "it is no weights file");
        require(format == "1", "it has a format other than 1");
        for (std::string word; file >> word;)
        {
            body += (body.empty() ? "" : " ") + word;
        }
        require(sum == std::to_string(crc32(body)), "its checksum is wrong");
        words_.imbue(std::locale::classic());
        words_.str(body);
    }

    static void require(bool holds, const char* fault)
    {
        if (!holds)
        {
            throw std::runtime_error(fault);
        }
    }

    template <class T>
    T next()
    {
        T value{};
        require(bool(words_ >> value), "it ends early, or has a word where a number belongs");
        return value;
    }

    template <class T>
    T entry(const std::string& key)
    {
        expect(key);
        return next<T>();
    }

    void expect(const std::string& key)
    {
        require(next<std::string>() == key, "it lacks an entry");
    }

    std::size_t count(std::size_t most)
    {
        const auto n = next<std::size_t>();
        require(n > 0 && n <= most, "a layer has an impossible size");
        return n;
    }

    std::vector<double> numbers(std::size_t n)
    {
        std::vector<double> values;
        while (values.size() < n)
        {
            values.push_back(next<double>());
        }
        return values;
    }

private:
    static constexpr std::streamoff mostBytes = 20000000;

    static std::uint32_t crc32(const std::string& text)
    {
        std::uint32_t sum = ~0u;
        for (const unsigned char byte : text)
        {
            sum ^= byte;
            for (int bit = 0; bit < 8; ++bit)
            {
                sum = (sum >> 1) ^ (sum & 1 ? 0xedb88320u : 0);
            }
        }
        return ~sum;
    }

    std::istringstream words_;
};

// Values are square images with their channels last, as in Keras. A vector is an image of side 1.
class Network
{
public:
    Network() = default;

    Network(WeightsFile& file, std::size_t side, std::size_t channels)
    {
        for (std::string name; (name = file.next<std::string>()) != "end";)
        {
            Layer layer{Kind::rescale, side, channels, 1, false, {}, {}};
            if (name == "flatten")
            {
                channels *= side * side;
                side = 1;
                continue;
            }
            if (name == "pool")
            {
                layer.kind = Kind::pool;
                side = (side + 1) / 2;
            }
            else if (name == "rescale")
            {
                layer.weights = file.numbers(channels);
                layer.bias = file.numbers(channels);
            }
            else
            {
                WeightsFile::require(name == "dense" || name == "convolve", "a layer is unknown");
                layer.kind = Kind::convolve;
                layer.window = name == "dense" ? 1 : file.count(9);
                channels = file.count(4096);
                const auto activation = file.next<std::string>();
                layer.relu = activation == "relu";
                WeightsFile::require(layer.relu || activation == "linear", "a layer is unknown");
                layer.weights = file.numbers(layer.window * layer.window * layer.in * channels);
                layer.bias = file.numbers(channels);
            }
            layers_.push_back(std::move(layer));
        }
    }

    // Replaces the inputs in `values` by the outputs. `spare` only saves allocations.
    void apply(std::vector<double>& values, std::vector<double>& spare) const
    {
        for (const Layer& layer : layers_)
        {
            if (layer.kind == Kind::rescale)
            {
                for (std::size_t first = 0; first < values.size(); first += layer.in)
                {
                    for (std::size_t k = 0; k < layer.in; ++k)
                    {
                        values[first + k] = values[first + k] * layer.weights[k] + layer.bias[k];
                    }
                }
                continue;
            }
            (layer.kind == Kind::pool ? pool : convolve)(layer, values, spare);
            values.swap(spare);
        }
    }

private:
    enum class Kind
    {
        rescale,
        convolve,
        pool
    };

    struct Layer
    {
        Kind kind;
        std::size_t side, in, window;
        bool relu;
        std::vector<double> weights, bias;
    };

    // The image is padded with zeros, and so keeps its side.
    static void convolve(const Layer& layer, const std::vector<double>& x, std::vector<double>& y)
    {
        const long side = layer.side, window = layer.window, half = (window - 1) / 2;
        const std::size_t out = layer.bias.size();
        y.resize(side * side * out);
        for (long pixel = 0; pixel < side * side; ++pixel)
        {
            double* sum = &y[pixel * out];
            std::copy(layer.bias.begin(), layer.bias.end(), sum);
            for (long tap = 0; tap < window * window; ++tap)
            {
                const long i = pixel / side + tap / window - half;
                const long j = pixel % side + tap % window - half;
                for (std::size_t c = 0; c < layer.in && i >= 0 && i < side && j >= 0 && j < side;
                     ++c)
                {
                    const double value = x[(i * side + j) * layer.in + c];
                    const double* weight = &layer.weights[(tap * layer.in + c) * out];
                    for (std::size_t k = 0; k < out && value != 0; ++k)
                    {
                        sum[k] += value * weight[k];
                    }
                }
            }
            for (std::size_t k = 0; k < out && layer.relu; ++k)
            {
                sum[k] = std::max(sum[k], 0.0);
            }
        }
    }

    // The largest of each two by two pixels.
    static void pool(const Layer& layer, const std::vector<double>& x, std::vector<double>& y)
    {
        const std::size_t side = layer.side, half = (side + 1) / 2;
        y.assign(half * half * layer.in, -HUGE_VAL);
        for (std::size_t pixel = 0; pixel < side * side; ++pixel)
        {
            double* largest = &y[(pixel / side / 2 * half + pixel % side / 2) * layer.in];
            for (std::size_t c = 0; c < layer.in; ++c)
            {
                largest[c] = std::max(largest[c], x[pixel * layer.in + c]);
            }
        }
    }

    std::vector<Layer> layers_;
};

} // namespace foamadapt

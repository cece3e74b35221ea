// The pipes between this program and the Python process that drives it.
// A message is its size in bytes, as 64 bits, and then that many bytes.
#pragma once

#include <cstdint>
#include <cstdio>
#include <string>
#include <vector>

namespace foamadapt
{

class Channel
{
public:
    // Takes the descriptors over. With none to write to, it can only receive.
    Channel(int readDescriptor, int writeDescriptor = -1);
    Channel(const Channel&) = delete;
    ~Channel();

    // Ends the program quietly when the other side has gone.
    template <class T>
    std::vector<T> receive()
    {
        std::uint64_t size = 0;
        read(&size, sizeof size);
        std::vector<T> values(size / sizeof(T));
        read(values.data(), size);
        return values;
    }

    std::string receiveText();

    template <class T>
    void send(const std::vector<T>& values)
    {
        begin(values.size() * sizeof(T));
        write(values.data(), values.size() * sizeof(T));
    }

    void send(const std::string& text);

    // A message in pieces: `begin` once, then `write` until `size` bytes have gone.
    void begin(std::uint64_t size);
    void write(const void* data, std::size_t size);
    void flush();

private:
    void read(void* data, std::size_t size);

    std::FILE* in_;
    std::FILE* out_;
};

} // namespace foamadapt

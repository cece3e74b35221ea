#include "channel.H"

#include <cstdlib>

namespace foamadapt
{

Channel::Channel(int readDescriptor, int writeDescriptor)
    : in_(fdopen(readDescriptor, "rb")),
      out_(writeDescriptor < 0 ? nullptr : fdopen(writeDescriptor, "wb"))
{
    if (!in_ || (writeDescriptor >= 0 && !out_))
    {
        std::perror("foamadaptKernel: cannot open its pipes");
        std::exit(1);
    }
}

Channel::~Channel()
{
    std::fclose(in_);
    if (out_)
    {
        std::fclose(out_);
    }
}

std::string Channel::receiveText()
{
    const std::vector<char> text = receive<char>();
    return {text.begin(), text.end()};
}

void Channel::send(const std::string& text)
{
    send(std::vector<char>(text.begin(), text.end()));
}

void Channel::begin(std::uint64_t size)
{
    write(&size, sizeof size);
}

void Channel::write(const void* data, std::size_t size)
{
    if (size > 0 && std::fwrite(data, 1, size, out_) != size)
    {
        std::_Exit(1);
    }
}

void Channel::flush()
{
    std::fflush(out_);
}

void Channel::read(void* data, std::size_t size)
{
    if (size > 0 && std::fread(data, 1, size, in_) != size)
    {
        std::_Exit(0);
    }
}

} // namespace foamadapt

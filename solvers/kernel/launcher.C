#include "launcher.H"

#include <array>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <fcntl.h>
#include <iostream>
#include <sys/prctl.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

namespace foamadapt
{
namespace
{

struct Request
{
    std::string folder, pwd;
    std::vector<std::string> arguments;
    int log, commands, answers;
};

[[noreturn]] void fail(const char* what)
{
    std::perror(what);
    std::_Exit(1);
}

// One packet of words that each end in a zero byte, with three descriptors attached.
Request receiveRequest(int socket)
{
    std::vector<char> text(1 << 16);
    std::array<int, 3> descriptors;
    alignas(cmsghdr) char attached[CMSG_SPACE(sizeof descriptors)];
    iovec buffer{text.data(), text.size() - 1};
    msghdr message{};
    message.msg_iov = &buffer;
    message.msg_iovlen = 1;
    message.msg_control = attached;
    message.msg_controllen = sizeof attached;
    const ssize_t size = recvmsg(socket, &message, 0);
    if (size <= 0 || !CMSG_FIRSTHDR(&message) || (message.msg_flags & (MSG_TRUNC | MSG_CTRUNC)))
    {
        std::_Exit(size != 0);
    }
    std::memcpy(descriptors.data(), CMSG_DATA(CMSG_FIRSTHDR(&message)), sizeof descriptors);

    std::vector<std::string> words;
    for (ssize_t at = 0; at < size; at += words.back().size() + 1)
    {
        words.emplace_back(&text[at]);
    }
    const auto [log, commands, answers] = descriptors;
    return {words.at(0), words.at(1), {words.begin() + 2, words.end()}, log, commands, answers};
}

void writeOutputTo(int descriptor)
{
    std::cout.flush();
    std::fflush(nullptr);
    dup2(descriptor, STDOUT_FILENO);
    dup2(descriptor, STDERR_FILENO);
    close(descriptor);
}

std::vector<std::string> enter(const Request& request, pid_t launcher)
{
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    if (getppid() != launcher)
    {
        std::_Exit(1);
    }
    if (chdir(request.folder.c_str()) != 0 || setenv("PWD", request.pwd.c_str(), 1) != 0)
    {
        fail(request.folder.c_str());
    }
    std::vector<std::string> words = request.arguments;
    words.insert(words.end(), {"-receive", std::to_string(request.commands)});
    words.insert(words.end(), {"-send", std::to_string(request.answers)});
    return words;
}

// Takes the number of a signal for the fork, or 0, and answers with the fork's wait status.
// Until then the fork is not reaped, so its process id cannot have gone to another.
void reap(int socket, pid_t child)
{
    unsigned char signal = 0;
    int status = 0;
    if (recv(socket, &signal, 1, 0) != 1 || kill(child, signal) != 0 ||
        waitpid(child, &status, 0) != child || send(socket, &status, sizeof status, 0) < 0)
    {
        std::_Exit(1);
    }
}

} // namespace

std::vector<std::string> forkForEachCase(int socket)
{
    std::signal(SIGCHLD, SIG_DFL); // if the caller ignores it, a fork would leave no status
    const pid_t launcher = getpid();
    if (chdir("/") != 0) // the first case's folder will be removed
    {
        fail("/");
    }
    for (;;)
    {
        const Request request = receiveRequest(socket);
        writeOutputTo(request.log);
        const pid_t child = fork();
        if (child < 0)
        {
            fail("foamadaptKernel: cannot start a process");
        }
        if (child == 0)
        {
            close(socket);
            return enter(request, launcher);
        }
        close(request.commands);
        close(request.answers); // so that the fork's death ends the reading
        writeOutputTo(open("/dev/null", O_WRONLY));
        reap(socket, child);
    }
}

} // namespace foamadapt

// A copy of this process, which does one job and sends its answer back.
#pragma once

#include "channel.H"

#include <csignal>
#include <cstdlib>
#include <optional>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

namespace foamadapt
{

class Fork
{
public:
    template <class Job>
    void start(Job&& job)
    {
        int ends[2];
        if (pipe(ends) != 0 || (child_ = fork()) < 0)
        {
            std::perror("foamadaptKernel: cannot use another core; set OMP_NUM_THREADS=1");
            std::_Exit(1);
        }
        if (child_ == 0)
        {
            prctl(PR_SET_PDEATHSIG, SIGKILL);
            Channel parent(ends[0], ends[1]);
            job(parent);
            parent.flush();
            std::_Exit(0);
        }
        close(ends[1]); // so that the copy's death ends the reading
        answers_.emplace(ends[0]);
    }

    Channel& answers() { return *answers_; }

    ~Fork() { waitpid(child_, nullptr, 0); }

private:
    pid_t child_ = 0;
    std::optional<Channel> answers_;
};

} // namespace foamadapt

#include "shoal/os/process.hpp"

#include <sys/fsuid.h>
#include <sys/prctl.h>
#include <sys/resource.h>

#include <algorithm>

namespace shoal::os {

void make_undumpable() {
    prctl(PR_SET_DUMPABLE, 0);
}

std::size_t allow_descriptors(std::size_t wanted) {
    rlimit limit{};
    getrlimit(RLIMIT_NOFILE, &limit);
    const rlimit raised{std::min<rlim_t>(wanted, limit.rlim_max), limit.rlim_max};
    if (raised.rlim_cur > limit.rlim_cur && setrlimit(RLIMIT_NOFILE, &raised) == 0) limit = raised;
    return std::min<rlim_t>(wanted, limit.rlim_cur);
}

BlockedSignals::BlockedSignals() {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_BLOCK, &all, &former_);
}

BlockedSignals::~BlockedSignals() {
    pthread_sigmask(SIG_SETMASK, &former_, nullptr);
}

// Each change of user puts the flag back to fs.suid_dumpable, which is 2 wherever a crash reporter is installed.
FileUser::FileUser(uid_t user, gid_t group)
    : changed_(true),
      former_user_(static_cast<uid_t>(setfsuid(user))),
      former_group_(static_cast<gid_t>(setfsgid(group))) {
    make_undumpable();
}

FileUser::~FileUser() {
    if (!changed_) return;
    setfsuid(former_user_);
    setfsgid(former_group_);
    make_undumpable();
}

}  // namespace shoal::os

// What other users can learn of this process, and whose rights it uses.
#pragma once

#include <sys/types.h>

#include <csignal>
#include <cstddef>

namespace shoal::os {

/// No core dump is made, to a file or to a pipe, and the user's other processes cannot read this one's memory.
void make_undumpable();

/// Raises the limit on open descriptors to `wanted`, as far as the hard limit allows, and gives what it has come to.
std::size_t allow_descriptors(std::size_t wanted);

/// While it lasts, no signal interrupts this thread. A thread that is started meanwhile stays so for good.
class BlockedSignals {
public:
    BlockedSignals();
    BlockedSignals(const BlockedSignals&) = delete;
    BlockedSignals& operator=(const BlockedSignals&) = delete;
    ~BlockedSignals();

private:
    sigset_t former_{};
};

/// While it lasts, this thread opens and makes files as that user and group would (setfsuid(2)). Root thus cannot be
/// led astray by a link in a folder that the user owns, and what it makes there is the user's.
class FileUser {
public:
    /// Changes nothing.
    FileUser() = default;
    FileUser(uid_t user, gid_t group);
    FileUser(const FileUser&) = delete;
    FileUser& operator=(const FileUser&) = delete;
    ~FileUser();

private:
    bool changed_ = false;
    uid_t former_user_ = 0;
    gid_t former_group_ = 0;
};

}  // namespace shoal::os

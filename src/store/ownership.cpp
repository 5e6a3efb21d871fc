#include "shoal/store/ownership.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <optional>
#include <tuple>

#include "shoal/os/descriptor.hpp"

namespace shoal::store {
namespace {

namespace fs = std::filesystem;

struct Owner {
    uid_t user;
    gid_t group;
};

std::optional<Owner> owner_unless_root(const FilePaths& paths, const fs::path& folder) {
    struct stat status{};
    if (paths.own_directory || geteuid() != 0 || stat(folder.c_str(), &status) != 0 || status.st_uid == 0)
        return std::nullopt;
    return Owner{status.st_uid, status.st_gid};
}

/// A named mesh's folder lies inside the unnamed one's, whose owner could put anything in its place.
std::optional<Owner> state_owner(const FilePaths& paths) {
    const auto above = paths.mesh.empty() ? std::nullopt : owner_unless_root(paths, paths.state_dir.parent_path());
    return above ? above : owner_unless_root(paths, paths.state_dir);
}

os::FileUser acting_as(const std::optional<Owner>& owner) {
    return owner ? os::FileUser(owner->user, owner->group) : os::FileUser();
}

os::Descriptor open_entry(int folder, const fs::path& name) {
    return os::Descriptor(openat(folder, name.c_str(), O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC));
}

/// Never through a link of either kind, which could name any file of root's.
void hand_over(const os::Descriptor& entry, const Owner& owner) {
    struct stat status{};
    if (fstat(entry.get(), &status) != 0 || status.st_uid != 0) return;
    if (S_ISDIR(status.st_mode) || (S_ISREG(status.st_mode) && status.st_nlink == 1)) {
        std::ignore = fchown(entry.get(), owner.user, owner.group);
    }
}

/// `wanted` are the group's bits.
void share_with_group(const fs::path& path, gid_t group, mode_t wanted) {
    struct stat status{};
    if (stat(path.c_str(), &status) != 0) return;
    const mode_t allowed = status.st_gid == group ? status.st_mode : status.st_mode << 3U;
    if ((allowed & wanted) == wanted || chown(path.c_str(), status.st_uid, group) != 0) return;
    // What the former group could do, such as write, does not pass to the daemon.
    chmod(path.c_str(), (status.st_mode & ~mode_t{S_IFMT | S_IRWXG}) | wanted);
}

}  // namespace

os::FileUser as_state_owner(const FilePaths& paths) {
    return acting_as(state_owner(paths));
}

os::FileUser as_runtime_owner(const FilePaths& paths) {
    return acting_as(owner_unless_root(paths, paths.runtime_dir));
}

void hand_over_files(const FilePaths& paths) {
    const auto owner = state_owner(paths);
    if (!owner) return;
    if (!paths.mesh.empty()) share_with_group(paths.config_dir.parent_path(), owner->group, S_IXGRP);
    share_with_group(paths.config_dir, owner->group, S_IXGRP);
    share_with_group(paths.config(), owner->group, S_IRGRP);

    // The unnamed mesh's folder lies where only root can write, so it may be an administrator's link.
    const os::Descriptor folder = open_entry(AT_FDCWD, paths.mesh.empty() ? paths.state_dir / "." : paths.state_dir);
    hand_over(folder, *owner);
    for (const auto& file : {paths.member_key(), paths.membership(), paths.roster(), paths.invitations(),
                             paths.contacts(), paths.exit(), paths.admin_public_key(), paths.store_lock()}) {
        hand_over(open_entry(folder.get(), file.filename()), *owner);
    }
}

}  // namespace shoal::store

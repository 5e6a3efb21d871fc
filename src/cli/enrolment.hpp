// What `init`, `request`, `join` and `rejoin` share.
#pragma once

#include "cli/command.hpp"
#include "shoal/os/descriptor.hpp"
#include "shoal/trust/roster.hpp"

namespace shoal::cli {

/// Takes the store's lock, for a machine that is in no mesh.
Result<os::Descriptor> lock_as_outsider(const FilePaths& paths);
/// The name that was given, or else one made from this machine's host name.
Result<std::string> own_name(const FilePaths& paths, const std::string& given, std::string_view command);
/// The systemd units can hide the authority's folder only if it is there when they start.
Result<> make_folders(const FilePaths& paths);
/// Reports the new membership, and may `start` the daemon. Warns of what would stop the next step.
Result<> finish_joining(const FilePaths& paths, bool start, std::string_view verb, const trust::Roster& roster,
                        const trust::Member& self);

}  // namespace shoal::cli

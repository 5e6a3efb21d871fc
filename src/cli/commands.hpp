// The commands of the `shoal` program. Each is declared and carried out in its file in commands/.
#pragma once

#include "cli/command.hpp"

namespace shoal::cli {

namespace command {

using Declaration = Command();

Declaration init, invite, join, request, sign, rejoin, leave;
Declaration invitations, withdraw, revoke, rename, move, subnet, gate, authority, roster;
Declaration admin, log, access, access_check;
Declaration up, down, run, reload, check, set, unset, exit, portal;
Declaration status, members, routes, ip, hosts, ping, trace, map, doctor, metrics;

}  // namespace command

/// What `up` and `down` do. Joining and leaving do it too.
Result<> bring_up(const FilePaths& paths);
Result<> bring_down(const FilePaths& paths);

}  // namespace shoal::cli

// The commands of the `shoal` program. docs/commands.md describes each.
#pragma once

#include <chrono>
#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/daemon/paths.hpp"
#include "shoal/trust/authority.hpp"

namespace shoal::cli {

/// The command line, parsed. Each command reads the few that it has.
struct Arguments {
    daemon::Paths paths;
    std::string name;
    std::string group = "main";
    std::string network;
    std::string prefix;
    std::string file;
    std::string request;
    std::string format = "svg";
    std::vector<std::string> paste;  ///< In pieces, if the shell has split it.
    std::vector<std::string> endpoints;
    std::chrono::seconds expires = std::chrono::hours(1);
    std::chrono::seconds timeout = std::chrono::seconds(10);
    unsigned horizon = trust::Founding{}.horizon;
    unsigned count = 3;
    bool no_up = false;
    bool json = false;
    bool all = false;
    bool names = false;
    bool remove = false;
    bool force = false;
};

using Command = Result<>(const Arguments& arguments);

namespace command {

// joining.cpp and leaving.cpp
Command init, request, join, leave;
// admitting.cpp
Command sign, invite, invitations, withdraw, revoke, move, subnet_add, subnet_remove, gate_rotate;
// custody.cpp
Command authority_backup, authority_restore, roster_export, roster_import;
// service.cpp
Command run, up, down, reload, check;
// listing.cpp
Command members, hosts, subnet_list, routes, map, metrics;
// status.cpp, tracing.cpp and doctor.cpp
Command status, ping, trace, doctor;

}  // namespace command
}  // namespace shoal::cli

// Name look-ups. All but `ask_name_servers` block, perhaps for many seconds.
#pragma once

#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/os/loop.hpp"
#include "shoal/os/stream.hpp"

namespace shoal::os {

/// Every address of a host, in the system's order of preference. If that fails, and there is a dialler whose packets go
/// `outside_exit`, the name servers are asked again through that.
Result<std::vector<Ip>> resolve(const std::string& host, const std::optional<Dialler>& outside_exit = {});

/// Asks these servers themselves, for both families.
std::vector<Ip> resolve_at(const std::vector<Ip>& servers, const std::string& host,
                           const std::optional<Dialler>& outside_exit, std::uint32_t interface = 0);

/// Gives the whole answer of the first server that has one, later; empty if none has. With a dialler, the packets
/// carry its mark. A link-local server is looked for on `interface`.
void ask_name_servers(Loop& loop, Bytes query, std::vector<Ip> servers, std::optional<Dialler> outside_exit,
                      std::function<void(const Bytes& answer)> done, std::uint32_t interface = 0);

struct ResolvConf {
    std::vector<Ip> servers;
    std::vector<std::string> search;
};

/// What the C library uses.
ResolvConf read_resolv_conf();
/// Those servers, and the ones behind systemd-resolved.
std::vector<Ip> name_servers();

}  // namespace shoal::os

// The system's own name look-ups.
#pragma once

#include <string>
#include <vector>

#include "shoal/base/error.hpp"
#include "shoal/base/ip.hpp"

namespace shoal::os {

/// Every address of a host, in the system's order of preference. It blocks, perhaps for many seconds.
Result<std::vector<Ip>> resolve(const std::string& host);

/// The name servers that this machine asks, those behind systemd-resolved included.
std::vector<Ip> name_servers();

}  // namespace shoal::os

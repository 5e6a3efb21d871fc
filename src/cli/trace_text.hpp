// The daemon's answer to a ping or a trace, in words.
#pragma once

#include "cli/client.hpp"
#include "cli/command.hpp"

namespace shoal::cli {

std::string declared_bandwidth(const Json& object);
std::string describe_path(const Json& trace);
std::unexpected<Error> explain_no_answer(const FilePaths& paths, std::string_view member, const Json& trace);

}  // namespace shoal::cli

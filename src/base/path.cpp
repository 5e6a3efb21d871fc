#include "shoal/base/path.hpp"

#include <array>
#include <mutex>
#include <set>
#include <utility>

namespace shoal {

WebName::WebName(std::string_view host, std::string_view target) {
    if (host.empty() && target == this->target()) return;
    static std::mutex mutex;
    static std::set<std::pair<std::string, std::string>> all;
    const std::scoped_lock lock(mutex);
    parts_ = &*all.emplace(host, target).first;
}

std::string_view to_string(Transport transport) {
    constexpr std::array names{"udp", "tcp", "wss"};
    return names.at(std::to_underlying(transport));
}

}  // namespace shoal

#include "shoal/os/names.hpp"

#include <netdb.h>

#include <algorithm>
#include <sstream>

#include "shoal/os/files.hpp"
#include "socket.hpp"

namespace shoal::os {

Result<std::vector<Ip>> resolve(const std::string& host) {
    const addrinfo hints{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_DGRAM};
    addrinfo* answers = nullptr;
    if (const int error = getaddrinfo(host.c_str(), nullptr, &hints, &answers)) {
        return fail("cannot resolve {}: {}", host, gai_strerror(error));
    }
    std::vector<Ip> addresses;
    for (const addrinfo* answer = answers; answer != nullptr; answer = answer->ai_next) {
        SocketAddress address;
        std::memcpy(&address.v6, answer->ai_addr, std::min<std::size_t>(answer->ai_addrlen, sizeof address));
        const Ip ip = address.endpoint().ip;
        if (std::ranges::find(addresses, ip) == addresses.end()) addresses.push_back(ip);
    }
    freeaddrinfo(answers);
    return addresses;
}

std::vector<Ip> name_servers() {
    std::vector<Ip> servers;
    for (const char* path : {"/etc/resolv.conf", "/run/systemd/resolve/resolv.conf"}) {
        const auto contents = read_file(path);
        if (!contents || !*contents) continue;
        std::istringstream lines{std::string(as_text(**contents))};
        for (std::string line; std::getline(lines, line);) {
            std::string keyword;
            std::string value;
            std::istringstream(line) >> keyword >> value;
            if (const auto ip = Ip::parse(value); ip && keyword == "nameserver") servers.push_back(*ip);
        }
    }
    return servers;
}

}  // namespace shoal::os

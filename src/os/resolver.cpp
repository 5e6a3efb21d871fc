#include "shoal/os/resolver.hpp"

#include <arpa/nameser.h>
#include <resolv.h>

#include <algorithm>
#include <sstream>

#include "shoal/os/asio.hpp"
#include "shoal/os/files.hpp"

namespace shoal::os {
namespace {

void add_addresses(ByteView answer, std::vector<Ip>& addresses) {
    ns_msg message{};
    if (answer.empty() || ns_initparse(answer.data(), static_cast<int>(answer.size()), &message) != 0) return;
    ns_rr record{};
    for (int index = 0; ns_parserr(&message, ns_s_an, index, &record) == 0; ++index) {
        const bool is_address =
            (record.type == ns_t_a && record.rdlength == 4) || (record.type == ns_t_aaaa && record.rdlength == 16);
        if (is_address) addresses.push_back(Ip::from({record.rdata, record.rdlength}));
    }
}

ResolvConf parse_resolv_conf(const char* path) {
    ResolvConf conf;
    const auto contents = read_file(path);
    std::istringstream lines{std::string(contents && *contents ? as_text(**contents) : "")};
    for (std::string line; std::getline(lines, line);) {
        std::istringstream words(line.substr(0, line.find_first_of("#;")));
        std::string keyword;
        words >> keyword;
        for (std::string value; words >> value;) {
            const auto ip = Ip::parse(value.substr(0, value.find('%')));
            if (keyword == "nameserver" && ip) conf.servers.push_back(*ip);
            if (keyword == "search" || keyword == "domain") conf.search.push_back(value);
        }
    }
    return conf;
}

}  // namespace

std::vector<Ip> resolve_at(const std::vector<Ip>& servers, const std::string& host,
                           const std::optional<Dialler>& outside_exit, std::uint32_t interface) {
    Loop loop(1);
    std::vector<Ip> addresses;
    for (const int type : {ns_t_a, ns_t_aaaa}) {
        Bytes query(NS_PACKETSZ);
        const int size =
            res_mkquery(ns_o_query, host.c_str(), ns_c_in, type, nullptr, 0, nullptr, query.data(), NS_PACKETSZ);
        if (size <= 0) break;
        query.resize(static_cast<std::size_t>(size));
        ask_name_servers(
            loop, query, servers, outside_exit, [&](const Bytes& answer) { add_addresses(answer, addresses); },
            interface);
    }
    loop.run();
    return addresses;
}

Result<std::vector<Ip>> resolve(const std::string& host, const std::optional<Dialler>& outside_exit) {
    // Its own asynchronous look-ups share one thread, on which a silent name would hold up all others.
    Loop unused(1);
    ErrorCode error;
    const auto answers = asio::ip::udp::resolver(unused).resolve(host, "", error);
    if (error) {
        // Which error an unreachable server gives depends on the modules after "dns" in nsswitch.conf.
        if (outside_exit) {
            std::vector<Ip> servers = name_servers();
            std::erase_if(servers, [](const Ip& server) { return server.is_loopback(); });
            if (auto found = resolve_at(servers, host, outside_exit); !found.empty()) return found;
        }
        return fail("cannot resolve {}: {}", host, error.message());
    }
    std::vector<Ip> addresses;
    for (const auto& answer : answers) {
        const Ip ip = from_asio(answer.endpoint().address());
        if (std::ranges::find(addresses, ip) == addresses.end()) addresses.push_back(ip);
    }
    return addresses;
}

ResolvConf read_resolv_conf() {
    return parse_resolv_conf("/etc/resolv.conf");
}

std::vector<Ip> name_servers() {
    std::vector<Ip> servers = read_resolv_conf().servers;
    for (const Ip& server : parse_resolv_conf("/run/systemd/resolve/resolv.conf").servers) {
        if (std::ranges::count(servers, server) == 0) servers.push_back(server);
    }
    return servers;
}

}  // namespace shoal::os

#include "shoal/host/dns_forwarder.hpp"

#include "shoal/os/resolver.hpp"

namespace shoal::host {

void DnsForwarder::ask(ByteView query, const mesh::Upstream& upstream, Done done) {
    if (pending_ == max_pending) {
        ++dropped_;
        return;
    }
    ++pending_;
    const auto ask = [this, query = to_bytes(query), done = std::move(done)](std::vector<Ip> servers,
                                                                             std::optional<os::Dialler> dialler = {}) {
        os::ask_name_servers(loop_, query, std::move(servers), std::move(dialler), [this, done](const Bytes& answer) {
            --pending_;
            done(answer);
        });
    };
    if (upstream.kind == mesh::Upstream::Kind::lan) return ask({upstream.server}, dialler_);
    if (upstream.kind == mesh::Upstream::Kind::fallback) return ask(fallback_);
    file_reader_.run(
        [] {
            std::vector<Ip> servers = os::read_resolv_conf().servers;
            // As resolv.conf(5) has it.
            if (servers.empty()) servers.push_back(Ip::v4(0x7f000001));
            return servers;
        },
        ask);
}

}  // namespace shoal::host

// What any user of this machine can send the daemon: DNS over UDP and TCP, and control requests; what the daemon
// can send its helper; and what the gateway can answer. The first byte chooses which.
#include <cstdlib>

#include "host/port_mapping/http.hpp"
#include "host/port_mapping/pcp.hpp"
#include "mesh/dns/responder.hpp"
#include "shoal/helper/hosts_file.hpp"
#include "shoal/helper/protocol.hpp"
#include "shoal/packet/tcp.hpp"
#include "support/lone_member.hpp"

namespace {

/// TCP to the name server: each field's type holds the flags, and its value the numbers and the payload.
void send_segments(shoal::test::LoneMember& member, shoal::ByteView input) {
    using namespace shoal;
    const trust::AddressPlan& plan = member.founder.roster().plan();
    Reader segments(input);
    while (const auto field = segments.field()) {
        Reader value(field->value);
        member.write_tun(packet::make_tcp({{plan.ip({Group{1}, 1}), value.u8()},
                                           {plan.ip(trust::resolver_address), 53},
                                           value.u8(),
                                           value.u32(),
                                           field->type,
                                           value.u16(),
                                           value.rest()}));
    }
}

/// In two pieces. By the end of the stream there must be a verdict.
void read_http(std::string_view text) {
    shoal::host::HttpReader reader;
    for (const std::string_view piece : {text.substr(0, text.size() / 2), text.substr(text.size() / 2), {}}) {
        if (reader.read(piece)) return;
    }
    std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    using namespace shoal;
    if (size == 0) return 0;
    static test::LoneMember member;
    const ByteView input(data + 1, size - 1);
    if (data[0] % 2 == 0) {
        const auto answer = mesh::answer_dns(input, member.founder.roster(), "shoal.internal");
        if (answer && answer->size() > 1024) std::abort();
        return 0;
    }
    if (data[0] == 0xff) {
        const auto registration = helper::parse_registration(input);
        if (registration && helper::parse_registration(encode(*registration)).value() != *registration) std::abort();
        std::ignore = helper::parse_report(input);
        // Whatever names the helper takes, their block can be taken out again whole.
        const auto list = helper::parse_host_list(input).value_or(helper::HostList());
        const std::string hosts = helper::edit_hosts("::1 localhost\n", {1, "internal", list.entries}, "").text;
        if (helper::edit_hosts(hosts, {1}, "").text != "::1 localhost\n") std::abort();
        return 0;
    }
    if (data[0] == 0xfb) {
        std::ignore = host::decode_pcp_map(input, {});
        read_http(as_text(input));
        const auto url = host::url_on_gateway(host::ssdp_location(as_text(input)), host::HttpUrl());
        if (url && (!url->path.starts_with('/') || url->path.find_first_of(" \r\n") != std::string::npos)) std::abort();
        return 0;
    }
    if (data[0] == 0xfd) {
        send_segments(member, input);
        return 0;
    }
    member.send(as_text(input));
    if (member.replies.empty()) member.pass(30s);
    if (member.replies.size() != 1 || member.replies[0].contains('\n') || !member.changes.empty()) std::abort();
    member.replies.clear();
    return 0;
}

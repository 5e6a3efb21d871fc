#include "mesh/dns/name_server.hpp"

#include "mesh/dns/responder.hpp"
#include "shoal/packet/udp.hpp"

namespace shoal::mesh {
namespace {

/// A query, and each part of an answer, fits one control frame.
constexpr std::size_t dns_part_size = 900;

/// A look-up fails by itself just before the C library would give up on it and ask again.
constexpr Duration lookup_timeout = 4500ms;

std::size_t dns_parts(std::size_t size) {
    return std::max<std::size_t>(1, (size + dns_part_size - 1) / dns_part_size);
}

}  // namespace

bool NameServer::intercepts(const Ip& server, const PrefixTable::Entry& entry) const {
    using enum PrefixTable::Entry::Kind;
    if (!asks_exit() || entry.prefix.length == 0) return false;
    if (entry.kind == lan || entry.kind == served) return true;
    // The LAN's own name server stays the LAN's, even inside a longer assignment.
    return entry.kind == routed && std::ranges::count(service_.servers, server) != 0 &&
           std::ranges::any_of(prefixes_.steering().local,
                               [&](const Prefix& network) { return network.contains(server); });
}

bool NameServer::handle_packet(Time now, ByteView packet) {
    if (const auto udp = packet::parse_udp(packet); udp && udp->destination.port == dns::port) {
        resolve(now, {{udp->source, udp->destination}}, udp->payload);
        return true;
    }
    const auto segment = packet::parse_tcp(packet);
    if (!segment || segment->destination.port != dns::port) return false;
    for (const Bytes& query : tcp_.handle(now, *segment))
        resolve(now, {{segment->source, segment->destination}, true}, query);
    return true;
}

void NameServer::resolve(Time now, const Client& client, ByteView query) {
    const auto own = answer_dns(query, context_.roster, context_.settings.domain);
    if (!own) {
        if (client.tcp) tcp_.answer(client.ends, {});
        return context_.counters.add(Count::malformed);
    }
    if (dns::code_of(*own) != dns::Code::refused || (!asks_exit() && !service_.fallback))
        return reply(client, query, *own);

    const Ip& server = client.ends.server.ip;
    const bool meant_for_lan = !context_.roster.plan().address(server);
    if (!asks_exit()) {
        context_.host.forward_dns(await(now, {client, to_bytes(query)}), query, {Upstream::Kind::fallback});
    } else if (meant_for_lan && is_lan_name(dns::Query::parse(query)->question->name)) {
        context_.host.forward_dns(await(now, {client, to_bytes(query)}), query, {Upstream::Kind::lan, server});
    } else if (const auto exit = prefixes_.exit();
               exit && send_queue_.has_way(*exit) && query.size() <= dns_part_size) {
        const std::uint32_t id = await(now, {client, to_bytes(query), exit});
        send_queue_.send_message(now, *exit, Message::dns_query, Writer().u32(id).blob(query).view());
    } else {
        // At once, as the daemon itself may be asking for the exit's address, and can then ask elsewhere.
        reply(client, query, {});
    }
}

bool NameServer::is_lan_name(const dns::Labels& name) const {
    if (const auto reverse = dns::Reverse::parse(name)) {
        return std::ranges::any_of(prefixes_.steering().local,
                                   [&](const Prefix& network) { return network.contains(reverse->prefix); });
    }
    const auto is_under = [&](const std::string& domain) {
        dns::Labels rest = name;
        return dns::strip(rest, dns::split(domain)) && rest.size() < name.size();
    };
    return name.size() == 1 || is_under("home.arpa") || std::ranges::any_of(service_.lan_domains, is_under);
}

std::uint32_t NameServer::await(Time now, Waiting waiting) {
    if (waiting_.size() == max_waiting) {
        context_.counters.add(Count::dns_limit);
        fail_oldest();
    }
    context_.counters.add(Count::dns_queries_forwarded);
    waiting.expires = now + lookup_timeout;
    waiting_[++next_id_] = std::move(waiting);
    return next_id_;
}

void NameServer::handle_timeout(Time now) {
    while (deadline() <= now) fail_oldest();
}

void NameServer::fail_oldest() {
    const Waiting oldest = std::move(waiting_.extract(waiting_.begin()).mapped());
    reply(oldest.client, oldest.query, {});
}

/// An answer without a header stands for a failure.
void NameServer::reply(const Client& client, ByteView query, ByteView answer) {
    const dns::Query asked = *dns::Query::parse(query);
    Bytes made;
    if (answer.size() < dns::header_size) {
        answer = made = dns::encode_reply(asked, {dns::Code::server_failure});
    } else if (!client.tcp && answer.size() > asked.udp_limit) {
        answer = made = dns::encode_reply(asked, {.truncated = true});
    }
    if (client.tcp) return tcp_.answer(client.ends, answer);
    context_.write_tun(packet::make_udp({client.ends.server, client.ends.client, answer}));
}

void NameServer::handle_answer(Address from, ByteView value) {
    Reader reader(value);
    const auto found = waiting_.find(reader.u32());
    const std::size_t size = reader.u16();
    const std::size_t index = reader.u8();
    const ByteView part = reader.blob();
    const std::size_t offset = index * dns_part_size;
    if (!reader.ok() || size > max_answer || index >= dns_parts(size) ||
        part.size() != std::min(dns_part_size, size - offset)) {
        return context_.counters.add(Count::malformed);
    }
    if (found == waiting_.end() || found->second.exit != from) return context_.counters.add(Count::unknown_session);

    Waiting& waiting = found->second;
    if (waiting.missing_parts == 0 || waiting.answer.size() != size) {
        waiting.answer.assign(size, 0);
        waiting.missing_parts = (1U << dns_parts(size)) - 1;
    }
    std::ranges::copy(part, waiting.answer.begin() + static_cast<std::ptrdiff_t>(offset));
    waiting.missing_parts &= ~(1U << index);
    if (waiting.missing_parts != 0) return;
    reply(waiting.client, waiting.query, waiting.answer);
    waiting_.erase(found);
}

void NameServer::handle_query(Time now, Address from, ByteView value) {
    Reader reader(value);
    const Asker asker{from, reader.u32()};
    const ByteView query = reader.blob();
    const auto parsed = dns::Query::parse(query);
    // Only questions are passed on, and never an update of the exit's own zones.
    if (!reader.ok() || !parsed || !parsed->question) return context_.counters.add(Count::malformed);
    if (!each_asker_.allow(now, Writer().address(from).view())) return context_.counters.add(Count::dns_limit);
    if (!prefixes_.is_exit()) return answer_asker(now, asker, {});
    if (askers_.size() == max_waiting) {
        askers_.erase(askers_.begin());
        context_.counters.add(Count::dns_limit);
    }
    askers_[++next_id_] = asker;
    context_.host.forward_dns(next_id_, query, {Upstream::Kind::system});
}

void NameServer::upstream_answered(Time now, std::uint32_t id, ByteView answer) {
    if (answer.size() > max_answer) answer = {};
    if (const auto asker = askers_.extract(id)) return answer_asker(now, asker.mapped(), answer);
    if (const auto waiting = waiting_.extract(id)) reply(waiting.mapped().client, waiting.mapped().query, answer);
}

void NameServer::answer_asker(Time now, const Asker& asker, ByteView answer) {
    for (std::size_t index = 0; index < dns_parts(answer.size()); ++index) {
        const ByteView rest = answer.subspan(index * dns_part_size);
        Writer part;
        part.u32(asker.id).u16(static_cast<std::uint16_t>(answer.size())).u8(static_cast<std::uint8_t>(index));
        send_queue_.send_message(now, asker.member, Message::dns_answer,
                                 part.blob(rest.first(std::min(rest.size(), dns_part_size))).view());
    }
}

void NameServer::follow_exit() {
    const auto exit = prefixes_.exit();
    const auto features = exit ? send_queue_.features(*exit) : std::nullopt;
    if (!features) return;
    const auto old_exit = features->has(link::Feature::exit_dns) ? std::nullopt : exit;
    if (std::exchange(old_exit_, old_exit) != old_exit) context_.host.steering_changed();
}

}  // namespace shoal::mesh

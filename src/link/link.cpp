#include "shoal/link/link.hpp"

#include <utility>

namespace shoal::link {
namespace {

/// The gap between the two keeps traffic from swinging to and fro.
constexpr std::uint8_t lossy_from_percent = 20;
constexpr std::uint8_t lossy_until_percent = 14;

/// What ties a routing header to the frame that follows it: that frame's length and tag.
std::array<std::uint8_t, 2 + crypto::tag_size> binding(ByteView inner) {
    std::array<std::uint8_t, 2 + crypto::tag_size> bound{};
    store_be(bound.data(), static_cast<std::uint16_t>(inner.size()));
    std::ranges::copy(inner.last(crypto::tag_size), bound.begin() + 2);
    return bound;
}

bool is_test_frame(ByteView datagram) {
    // No IP packet begins with a zero, no relayed frame is sent with no hops left, and nothing is cut into no parts.
    const ByteView text = datagram.subspan(sealed_header_size, datagram.size() - sealed_overhead);
    switch (static_cast<Type>(datagram[0])) {
    case Type::packet: return !text.empty() && text[0] == 0;
    case Type::relayed: return RoutingHeader::load(text.data()).hop_limit == 0;
    case Type::fragment: return text.size() >= FragmentHeader::size && text[FragmentHeader::size - 1] == 0;
    default: return false;
    }
}

}  // namespace

Bytes goodbye(Goodbye reason, ByteView proof) {
    return Writer().u8(std::to_underlying(reason)).blob(proof).take();
}

MutableBytes control_frame(Sink& sink, Message type, ByteView value) {
    const Bytes field = Writer().field(std::to_underlying(type), value).take();
    const MutableBytes frame = sink.allocate(field.size() + sealed_overhead);
    std::ranges::copy(field, text_within(frame).begin());
    return frame;
}

Link::Link(Time now, Address peer, const Path& path, Sink& sink, Random& random, Counters& counters)
    : peer_(peer), sink_(sink), counters_(counters), liveness_(now), paths_(path, liveness_, random, counters) {}

void Link::set_terms(Time now, const Terms& terms) {
    if (std::exchange(terms_, terms).mtu != terms.mtu && !path().is_stream()) path_mtu_.restart(now, terms.mtu);
    paths_.permit(terms.transports);
    liveness_.set_keepalive(terms.keepalive);
    liveness_.set_one_way(terms.standby && peer_has(Feature::one_way_keepalives) && peer_is_open());
    liveness_.set_watched(terms.has_standby);
    const UdpVerdict verdict = peer_has(Feature::path_tests) ? paths_.verdict() : UdpVerdict::none;
    const Probe::Sender ours{terms.role, terms.open, terms.withdrawn, terms.declines, delivery_.failing(), verdict};
    if (std::exchange(ours_, ours) != ours && up()) probe_now(now);
}

void Link::add_keys(Time now, std::unique_ptr<Keys> keys, const Path& path) {
    const bool must_confirm = !keys->initiator;
    if (keyring_.instance() != keys->instance) peer_left(now);
    // New keys alone are no reason to forget what is known of a path.
    const bool nothing_new = keyring_.ready() && path == paths_.active();
    keyring_.install(now, std::move(keys));
    delivery_.forget_counts();
    if (paths_.permits(path) && (!paths_.permits(paths_.active()) || !(liveness_.up() || nothing_new))) {
        paths_.activate(now, path);
        return path_changed(now);
    }
    paths_.add_candidate(now, path);
    // The initiator is waiting where it sent from, which need not be where this end sends to.
    if (must_confirm) send_frame(now, path, control_frame(sink_, Message::padding, {}));
    liveness_.need_answer(now, Urgency::control);
}

void Link::peer_left(Time now) {
    liveness_.give_up(now);
    keyring_.clear();
    theirs_ = {};
    paths_.peer_judged(now, UdpVerdict::none);
}

void Link::probe_now(Time now) {
    liveness_.refresh(now);
    probe_if_due(now);
}

void Link::network_changed(Time now) {
    probe_now(now);
    paths_.network_changed(now);
}

std::size_t Link::path_mtu() const {
    return path().is_stream() ? FragmentHeader::max_total : path_mtu_.size();
}

// Sending.

void Link::send_message(Time now, Message type, ByteView value) {
    const MutableBytes frame = control_frame(sink_, type, value);
    if (frame.size() > base_datagram_size) return counters_.add(Count::too_big);
    send_frame(now, path(), frame);
    liveness_.need_answer(now, Urgency::control);
}

void Link::send_packet(Time now, MutableBytes packet, std::uint8_t tos) {
    if (!keyring_.ready()) return counters_.add(Count::no_keys);
    const MutableBytes frame = frame_around(packet);
    keyring_.seal(now, Type::packet, frame);
    traffic_.last_packet = now;
    send_datagram(now, frame, tos, delivery_.largest_frame());
}

void Link::send_relayed(Time now, const RoutingHeader& header, MutableBytes inner, std::uint8_t tos) {
    if (!keyring_.ready()) return counters_.add(Count::no_keys);
    send_datagram(now, seal_relayed(now, header, inner), tos, delivery_.largest_frame());
}

MutableBytes Link::seal_relayed(Time now, const RoutingHeader& header, MutableBytes inner) {
    const MutableBytes datagram(inner.data() - relay_prefix_size, inner.size() + relay_prefix_size);
    header.store(&datagram[sealed_header_size]);
    keyring_.seal(now, Type::relayed, datagram.first(relay_prefix_size), binding(inner));
    return datagram;
}

void Link::send_datagram(Time now, MutableBytes datagram, std::uint8_t tos, std::size_t largest) {
    if (datagram.size() > FragmentHeader::max_total) return counters_.add(Count::too_big);
    liveness_.need_answer(now, Urgency::data);
    if (!path().is_stream()) path_mtu_.sending(now, datagram.size());
    largest = std::min(largest, path_mtu());
    if (datagram.size() > largest) return send_in_parts(now, datagram, tos, largest);
    send_data_frame(datagram, tos);
}

void Link::send_in_parts(Time now, ByteView datagram, std::uint8_t tos, std::size_t largest) {
    counters_.add(Count::packets_split);
    const std::size_t room = largest - sealed_overhead - FragmentHeader::size;
    const std::size_t count = std::min((datagram.size() + room - 1) / room, FragmentHeader::max_parts);
    FragmentHeader header{.id = next_fragment_++,
                          .total = static_cast<std::uint16_t>(datagram.size()),
                          .count = static_cast<std::uint8_t>(count)};
    for (; header.index < header.count && keyring_.ready(); ++header.index) {
        const MutableBytes frame = sink_.allocate(sealed_overhead + FragmentHeader::size + header.length());
        header.store(&frame[sealed_header_size]);
        std::memcpy(&frame[sealed_header_size + FragmentHeader::size], &datagram[header.offset()], header.length());
        keyring_.seal(now, Type::fragment, frame);
        send_data_frame(frame, tos);
    }
}

void Link::send_data_frame(MutableBytes frame, std::uint8_t tos) {
    delivery_.sent({static_cast<Type>(frame[0]), tos, static_cast<std::uint16_t>(frame.size())});
    traffic_.bytes_sent += frame.size();
    latest_tos_ = tos;
    sink_.send_data(paths_.for_sending(), frame, tos);
}

void Link::send_frame(Time now, const Path& path, MutableBytes frame) {
    if (!keyring_.ready()) return;
    keyring_.seal(now, Type::control, frame);
    traffic_.bytes_sent += frame.size();
    sink_.send_control(way_out(path), frame);
}

void Link::send_probe(Time now, const Path& path, Probe probe, std::size_t padded_size) {
    probe.sender = ours_;
    probe.unheard = liveness_.unheard();
    const MutableBytes frame = sink_.allocate(std::max(sealed_overhead + probe.size(), padded_size));
    probe.store(text_within(frame));
    send_frame(now, path, frame);
}

/// It looks like data and queues with data. An older peer answers only a probe in a control frame.
void Link::send_load(Time now, const Path& path, Probe probe) {
    const bool as_packet = peer_has(Feature::path_tests);
    const MutableBytes frame = sink_.allocate(base_datagram_size);
    probe.sender = ours_;
    text_within(frame)[0] = 0;
    probe.store(text_within(frame).subspan(as_packet ? 1 : 0));
    keyring_.seal(now, as_packet ? Type::packet : Type::control, frame);
    traffic_.bytes_sent += frame.size();
    counters_.add(Count::path_test_bytes, frame.size());
    sink_.send_data(way_out(path), frame, latest_tos_);
}

void Link::send_test_frames(Time now) {
    for (const auto& [type, tos, size] : delivery_.poll(now)) {
        if (size == 0 || !up()) continue;
        // It goes whole, or it would be counted as another size. The path may have narrowed since.
        const MutableBytes datagram = sink_.allocate(std::min<std::size_t>(size, path_mtu()));
        std::ranges::fill(datagram, std::uint8_t{0});
        if (type == Type::relayed) {
            seal_relayed(now, {.hop_limit = 0}, datagram.subspan(relay_prefix_size));
        } else {
            keyring_.seal(now, type, datagram);
        }
        send_datagram(now, datagram, tos, datagram.size());
    }
}

void Link::send_observation(Time now) {
    if (observations_owed_ == 0 || path().is_stream()) return;
    --observations_owed_;
    const Endpoint observed = sink_.as_others_know(path().remote);
    send_frame(now, path(), control_frame(sink_, Message::observed, Writer().endpoint(observed).view()));
}

// Receiving.

std::expected<Link::Opened, Count> Link::open(Time now, const Path& from, MutableBytes datagram) {
    const auto type = static_cast<Type>(datagram[0]);
    if (type == Type::relayed && datagram.size() < max_overhead) return std::unexpected(Count::malformed);
    const bool was_ready = keyring_.ready();
    const auto opened = type == Type::relayed ? keyring_.open(now, datagram.first(relay_prefix_size),
                                                              binding(datagram.subspan(relay_prefix_size)))
                                              : keyring_.open(now, datagram);
    if (!opened) return std::unexpected(opened.error());

    const bool test = is_test_frame(datagram);
    if (type == Type::packet && !test) traffic_.last_packet = now;
    if (!was_ready && keyring_.ready()) {
        paths_.activate(now, path());
        path_changed(now);
    }
    if (from == path()) {
        liveness_.heard(now);
    } else if (paths_.stray_heard(now, from)) {
        liveness_.need_answer(now, Urgency::data);
    }
    return Opened{*opened == Keyring::Opened::confirming, test};
}

void Link::note_arrival(Time now, const Datagram& datagram, Opened opened) {
    traffic_.bytes_received += datagram.bytes.size();
    const auto type = static_cast<Type>(datagram.bytes[0]);
    if (type == Type::control) return;
    if (opened.test && type == Type::packet) {
        const auto field = Reader(text_within(datagram.bytes).subspan(1)).field();
        if (field && Message{field->type} == Message::probe) return void(handle_field(now, datagram, *field));
    }
    delivery_.received(datagram.bytes.size());
    if (!opened.test) liveness_.data_heard(now);
}

bool Link::handle_field(Time now, const Datagram& datagram, const Field& field) {
    const auto type = static_cast<Message>(field.type);
    if (type == Message::observed) {
        Reader value(field.value);
        const Endpoint endpoint = value.endpoint();
        value.ok() ? void(seen_as_ = endpoint) : counters_.add(Count::malformed);
    } else if (type == Message::probe || type == Message::probe_reply) {
        const auto probe = Probe::parse(field);
        probe ? handle_probe(now, datagram, *probe) : counters_.add(Count::malformed);
    } else if (type == Message::padding && field.value.size() == 1) {
        if (datagram.path == path()) liveness_.peer_probed(now);
    } else {
        return false;
    }
    return true;
}

void Link::handle_probe(Time now, const Datagram& datagram, const Probe& probe) {
    const Path& from = datagram.path;
    // What comes out of the queue of a path that both ends have left is old news.
    const bool stale = avoids_udp(theirs_.udp) && !from.is_stream() && path().is_stream();
    if (probe.sender != theirs_ && !stale && their_changes_.allow(now)) {
        theirs_ = probe.sender;
        paths_.peer_judged(now, theirs_.udp);
    }
    if (!probe.reply) {
        if (!paths_.answers(from, probe.question, !peer_has(Feature::path_tests))) return;
        Probe reply = probe;
        reply.reply = true;
        reply.received = delivery_.received_counts();
        reply.waited = datagram.waited;
        send_probe(now, from, reply);
        if (from == path()) liveness_.peer_probed(now);
        return;
    }
    switch (probe.question) {
    case Question::alive: return handle_answer(now, probe, datagram.waited);
    case Question::load: return paths_.load_answered(now, probe.subject, delivery_);
    case Question::path:
        if (paths_.challenge_answered(now, from, probe.subject)) path_changed(now);
        return;
    case Question::size:
        if (probe.subject >> 16U == path_epoch_) path_mtu_.answered(now, static_cast<std::uint16_t>(probe.subject));
    }
}

void Link::handle_answer(Time now, const Probe& reply, Duration waited) {
    const bool was_up = liveness_.up();
    const bool ends_a_silence = liveness_.ends_a_silence();
    if (!liveness_.answered(now, static_cast<std::uint16_t>(reply.subject), waited + reply.waited) || !liveness_.up())
        return;
    mapping_forgotten_ = mapping_forgotten_ || (ends_a_silence && reply.unheard);
    // What was sent into an outage says nothing of the link that has come back.
    if (!was_up) delivery_.forget_counts();
    if (reply.sent) delivery_.report(now, *reply.sent, reply.received);
    if (!was_up && !path().is_stream()) path_mtu_.restart(now, terms_.mtu);
    lossy_ = liveness_.loss_percent() >= (lossy_ ? lossy_until_percent : lossy_from_percent);
    send_observation(now);
}

std::optional<Reassembler::Whole> Link::reassemble(ByteView text, std::uint8_t tos) {
    if (!reassembler_) reassembler_ = std::make_unique<Reassembler>();
    return reassembler_->add(text, tos, counters_);
}

// Timers.

void Link::path_changed(Time now) {
    const bool stream = path().is_stream();
    ++path_epoch_;
    observations_owed_ = 3;
    liveness_.new_path(now, stream);
    delivery_.new_path(stream);
    path_mtu_ = {};
    if (!stream) path_mtu_.restart(now, terms_.mtu);
    probe_if_due(now);
}

void Link::probe_if_due(Time now) {
    if (liveness_.poll_one_way(now))
        return send_frame(now, path(), control_frame(sink_, Message::padding, std::array<std::uint8_t, 1>{}));
    const auto number = liveness_.poll(now);
    if (!number) return;
    Probe probe{Question::alive, *number};
    if (delivery_.wants_report()) probe.sent = delivery_.sent_counts();
    send_probe(now, path(), probe);
    // An older peer follows only by way of an outage, which is worth it only where packets cannot pass at all.
    paths_.probing(now, delivery_, peer_has(Feature::path_tests) || delivery_.drops_a_size());
}

void Link::handle_timeout(Time now) {
    keyring_.expire(now);
    if (!keyring_.ready()) liveness_.give_up(now);
    send_test_frames(now);
    probe_if_due(now);
    for (const std::size_t size : path_mtu_.poll(now, liveness_)) {
        if (size == 0) continue;
        const auto subject = std::uint32_t{path_epoch_} << 16U | static_cast<std::uint32_t>(size);
        send_probe(now, path(), {Question::size, subject}, size);
    }
    if (paths_.handle_timeout(now, delivery_)) path_changed(now);
    while (const auto trial = paths_.next_trial(now)) {
        if (!keyring_.ready()) continue;
        const Probe probe{trial->question, trial->subject};
        trial->question == Question::load ? send_load(now, trial->path, probe) : send_probe(now, trial->path, probe);
    }
}

}  // namespace shoal::link

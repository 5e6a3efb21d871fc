#include "shoal/link/link.hpp"

#include <ranges>
#include <utility>

namespace shoal::link {
namespace {

/// The peer only echoes a probe's token. Its top two bits tell this end what the probe was asking.
enum class Question : std::uint8_t { alive, size, path };

constexpr std::uint32_t token_for(Question question, std::uint32_t rest) {
    return std::uint32_t{std::to_underlying(question)} << 30U | rest;
}

/// Field type, length, token and stance.
constexpr std::size_t probe_size = 7;
/// A reply ends with how long its probe waited to be read, if that was long enough to change a price.
constexpr std::size_t wait_size = 4;
constexpr Duration notable_wait = 500us;
constexpr std::uint8_t stance_role = 3;
constexpr std::uint8_t stance_open = 4;
constexpr std::uint8_t stance_losing_data = 8;
constexpr std::uint8_t stance_withdrawn = 16;
/// The sender's own latest probes have gone unanswered.
constexpr std::uint8_t stance_unheard = 32;
constexpr std::uint8_t stance_declines = 64;

/// Spare paths are tried this often while the one in use fails.
constexpr Duration rescue_interval = 100ms;
/// A link over TCP looks for UDP this often.
constexpr Duration upgrade_interval = 10s;
/// Two ends may each prefer another of two good paths, and then see frames off their own path all the time.
constexpr Duration stray_interval = 5s;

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

}  // namespace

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

MutableBytes control_frame(Sink& sink, Message type, ByteView value) {
    const Bytes field = Writer().field(std::to_underlying(type), value).take();
    const MutableBytes frame = sink.allocate(field.size() + sealed_overhead);
    std::ranges::copy(field, text_within(frame).begin());
    return frame;
}

Link::Link(Time now, Address peer, const Path& path, std::size_t mtu, Sink& sink, Random& random, Counters& counters)
    : peer_(peer), mtu_(mtu), sink_(sink), counters_(counters), paths_(path, random, counters), liveness_(now) {}

void Link::add_keys(Time now, std::unique_ptr<Keys> keys, const Path& path) {
    const bool must_confirm = !keys->initiator;
    if (keyring_.instance() != keys->instance) peer_left(now);
    // New keys alone are no reason to forget what is known of a path.
    const bool nothing_new = keyring_.ready() && path == paths_.active();
    keyring_.install(now, std::move(keys));
    delivery_.forget_counts();
    if (liveness_.up() || nothing_new) {
        offer_path(now, path);
        // The initiator is waiting where it sent from, which need not be where this end sends to.
        if (must_confirm) send_frame(now, path, control_frame(sink_, Message::padding, {}));
        liveness_.need_answer(now, Urgency::control);
    } else {
        use_path(now, path);
    }
}

void Link::peer_left(Time now) {
    liveness_.give_up(now);
    keyring_.clear();
    theirs_ = {};
}

void Link::set_stance(Time now, Stance stance) {
    if (std::exchange(ours_, stance) != stance && up()) probe_now(now);
}

void Link::set_duty(Duty duty) {
    const bool understood = keyring_.features().value_or(Features()).has(Feature::one_way_keepalives);
    liveness_.set_one_way(duty == Duty::standby && understood && peer_is_open());
    liveness_.set_watched(duty == Duty::upstream);
}

void Link::set_mtu(Time now, std::size_t mtu) {
    if (std::exchange(mtu_, mtu) != mtu && !is_stream()) path_mtu_.restart(now, mtu);
}

void Link::offer_path(Time now, const Path& path) {
    if (path == paths_.active()) return;
    PathSet::Spare& spare = paths_.spare(path);
    if (liveness_.failing() || paths_.better_than_active(path)) challenge(now, spare, rescue_interval);
}

void Link::probe_now(Time now) {
    liveness_.refresh(now);
    probe_if_due(now);
}

void Link::network_changed(Time now) {
    probe_now(now);
    for (PathSet::Spare& spare : paths_.spares()) {
        if (paths_.better_than_active(spare.path)) challenge(now, spare, rescue_interval);
    }
}

void Link::set_egress(Time now, const Egress& egress) {
    if (!is_stream() && path().interface == 0) egress_.routed(now, path(), egress);
}

std::size_t Link::path_mtu() const {
    return is_stream() ? FragmentHeader::max_total : path_mtu_.size();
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
    if (!is_stream()) path_mtu_.sending(now, datagram.size());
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
    sink_.send_data(egress_.for_sending(path()), frame, tos);
}

void Link::send_frame(Time now, const Path& path, MutableBytes frame) {
    if (!keyring_.ready()) return;
    keyring_.seal(now, Type::control, frame);
    traffic_.bytes_sent += frame.size();
    sink_.send_control(path == paths_.active() ? egress_.for_sending(path) : path, frame);
}

void Link::send_probe(Time now, const Path& path, Message type, std::uint32_t token,
                      std::span<const FrameCounts> counts, std::size_t padded_size, Duration waited) {
    // Written by hand, as probes run alongside data and must not allocate either.
    const std::size_t size = probe_size + counts.size_bytes() + (waited >= notable_wait ? wait_size : 0);
    const MutableBytes frame = sink_.allocate(std::max(sealed_overhead + size, padded_size));
    const MutableBytes text = text_within(frame);
    std::ranges::fill(text, std::uint8_t{0});
    text[0] = std::to_underlying(type);
    text[1] = static_cast<std::uint8_t>(size - 2);
    store_be(&text[2], token);
    text[6] = static_cast<std::uint8_t>(
        std::to_underlying(ours_.role) | (ours_.open ? stance_open : 0) | (ours_.losing_data ? stance_losing_data : 0) |
        (ours_.withdrawn ? stance_withdrawn : 0) | (liveness_.unheard() ? stance_unheard : 0) |
        (ours_.declines ? stance_declines : 0));
    std::size_t end = probe_size;
    for (const std::uint32_t count : counts | std::views::join) {
        store_be(&text[end], count);
        end += sizeof count;
    }
    if (end < size) store_be(&text[end], static_cast<std::uint32_t>(waited / 1us));
    if (padded_size != 0) {
        // A padding field, whose length takes two bytes at every size that is probed.
        const std::size_t length = text.size() - probe_size - 3;
        text[probe_size + 1] = static_cast<std::uint8_t>(length | 0x80U);
        text[probe_size + 2] = static_cast<std::uint8_t>(length >> 7U);
    }
    send_frame(now, path, frame);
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
    if (observations_owed_ == 0 || is_stream()) return;
    --observations_owed_;
    send_frame(now, path(), control_frame(sink_, Message::observed, Writer().endpoint(path().remote).view()));
}

void Link::challenge(Time now, PathSet::Spare& spare, Duration unless_within) {
    if (now - spare.probed < unless_within || !keyring_.ready()) return;
    spare.probed = now;
    send_probe(now, spare.path, Message::probe, token_for(Question::path, spare.challenge));
}

// Receiving.

std::expected<Keyring::Opened, Count> Link::open(Time now, const Path& from, MutableBytes datagram) {
    const auto type = static_cast<Type>(datagram[0]);
    if (type == Type::relayed && datagram.size() < max_overhead) return std::unexpected(Count::malformed);
    const bool was_ready = keyring_.ready();
    const auto opened = type == Type::relayed ? keyring_.open(now, datagram.first(relay_prefix_size),
                                                              binding(datagram.subspan(relay_prefix_size)))
                                              : keyring_.open(now, datagram);
    if (!opened) return opened;

    if (type == Type::packet && !is_test_frame(datagram)) traffic_.last_packet = now;
    if (!was_ready && keyring_.ready()) use_path(now, path());
    if (from == path()) {
        liveness_.heard(now);
    } else if (now - last_stray_ >= rescue_interval) {
        // The peer may have moved. Whichever of the two paths answers will tell.
        PathSet::Spare& spare = paths_.spare(from);
        challenge(now, spare, liveness_.failing() ? rescue_interval : stray_interval);
        if (spare.probed == now) {
            last_stray_ = now;
            liveness_.need_answer(now, Urgency::data);
        }
    }
    return opened;
}

void Link::count_arrival(ByteView datagram) {
    traffic_.bytes_received += datagram.size();
    if (static_cast<Type>(datagram[0]) != Type::control) delivery_.received(datagram.size());
}

bool Link::handle_field(Time now, const Datagram& datagram, const Field& field) {
    const auto type = static_cast<Message>(field.type);
    Reader value(field.value);
    if (type == Message::observed) {
        const Endpoint endpoint = value.endpoint();
        if (value.ok()) seen_as_ = endpoint;
    } else if (type == Message::probe || type == Message::probe_reply) {
        handle_probe(now, datagram, type, value);
    } else if (type == Message::padding && field.value.size() == 1) {
        if (datagram.path == path()) liveness_.peer_probed(now);
    } else {
        return false;
    }
    if (!value.ok()) counters_.add(Count::malformed);
    return true;
}

void Link::handle_probe(Time now, const Datagram& datagram, Message type, Reader& value) {
    const Path& from = datagram.path;
    const std::uint32_t token = value.u32();
    const std::uint8_t stance = value.u8();
    if (!value.ok()) return;
    const Stance theirs{std::min(static_cast<Role>(stance & stance_role), Role::routing), (stance & stance_open) != 0,
                        (stance & stance_losing_data) != 0, (stance & stance_withdrawn) != 0,
                        (stance & stance_declines) != 0};
    if (theirs != theirs_ && stance_changes_.allow(now)) theirs_ = theirs;

    // A probe may give what was sent. Its reply repeats that, and adds what was received.
    std::array<FrameCounts, 2> counts{FrameCounts{}, delivery_.received_counts()};
    const ByteView more = value.rest();
    Reader rest(more);
    for (std::uint32_t& count : std::span(counts).first(type == Message::probe ? 1 : 2) | std::views::join)
        count = rest.u32();
    const auto report = std::span(counts).first(rest.ok() ? 2 : 0);
    const Duration waited_there(report.empty() ? Reader(more).u32() : rest.u32());

    if (type == Message::probe) {
        if (egress_.has_left(from) && !liveness_.failing()) return;
        send_probe(now, from, Message::probe_reply, token, report, 0, datagram.waited);
        if (from == path()) liveness_.peer_probed(now);
        return;
    }
    const std::uint32_t asked = token & ~(3U << 30U);
    const auto low = static_cast<std::uint16_t>(token);
    switch (static_cast<Question>(token >> 30U)) {
    case Question::alive:
        return handle_answer(now, low, (stance & stance_unheard) != 0, datagram.waited + waited_there, report);
    case Question::path: return handle_path_reply(now, from, asked);
    case Question::size:
        if (asked >> 16U == path_epoch_) path_mtu_.answered(now, low);
    }
}

void Link::handle_answer(Time now, std::uint16_t probe, bool peer_unheard, Duration held,
                         std::span<const FrameCounts> counts) {
    const bool was_up = liveness_.up();
    const bool ends_a_silence = liveness_.ends_a_silence();
    if (!liveness_.answered(now, probe, held) || !liveness_.up()) return;
    mapping_forgotten_ = mapping_forgotten_ || (ends_a_silence && peer_unheard);
    // What was sent into an outage says nothing of the link that has come back.
    if (!was_up) delivery_.forget_counts();
    if (!counts.empty()) delivery_.report(now, counts[0], counts[1]);
    if (!was_up && !is_stream()) path_mtu_.restart(now, mtu_);
    lossy_ = liveness_.loss_percent() >= (lossy_ ? lossy_until_percent : lossy_from_percent);
    send_observation(now);
}

void Link::handle_path_reply(Time now, const Path& from, std::uint32_t challenge) {
    const auto proven = paths_.proven_by(challenge, from);
    if (!proven || *proven == path()) return;
    const auto left = egress_.wants(*proven) ? std::optional(path()) : std::nullopt;
    if (!left && !liveness_.failing() && !paths_.better_than_active(*proven)) return;
    counters_.add(Count::path_changes);
    use_path(now, *proven, left);
}

std::optional<Reassembler::Whole> Link::reassemble(ByteView text, std::uint8_t tos) {
    if (!reassembler_) reassembler_ = std::make_unique<Reassembler>();
    return reassembler_->add(text, tos, counters_);
}

// Timers.

void Link::use_path(Time now, const Path& path, const std::optional<Path>& left) {
    paths_.activate(path);
    egress_.path_changed(paths_.active(), left);
    ++path_epoch_;
    observations_owed_ = 3;
    liveness_.new_path(now, is_stream());
    delivery_.new_path();
    path_mtu_ = {};
    if (!is_stream()) path_mtu_.restart(now, mtu_);
    upgrade_at_ = is_stream() ? now + 1s : never;
    probe_if_due(now);
}

void Link::probe_if_due(Time now) {
    if (liveness_.poll_one_way(now))
        return send_frame(now, path(), control_frame(sink_, Message::padding, std::array<std::uint8_t, 1>{}));
    const auto probe = liveness_.poll(now);
    if (!probe) return;
    // A stream loses nothing, and its probes overtake its data.
    const bool asks = !is_stream() && delivery_.wants_report();
    send_probe(now, path(), Message::probe, token_for(Question::alive, *probe),
               std::span(&delivery_.sent_counts(), asks ? 1 : 0));

    // A path that has never been probed is not yet suspect.
    if (!liveness_.failing() || now - liveness_.down_since() < rescue_interval) return;
    if (!is_stream()) paths_.spare({path().remote, Ip{}, path().interface});
    for (PathSet::Spare& spare : paths_.spares()) {
        if (!spare.path.is_stream() || !spare.path.can_be_dialled()) challenge(now, spare, rescue_interval);
    }
}

void Link::handle_timeout(Time now) {
    keyring_.expire(now);
    if (!keyring_.ready()) liveness_.give_up(now);
    send_test_frames(now);
    probe_if_due(now);
    for (const std::size_t size : path_mtu_.poll(now, liveness_)) {
        if (size == 0) continue;
        const auto question = std::uint32_t{path_epoch_} << 16U | static_cast<std::uint32_t>(size);
        send_probe(now, path(), Message::probe, token_for(Question::size, question), {}, size);
    }
    if (const auto wanted = egress_.poll(now)) challenge(now, paths_.spare(*wanted), rescue_interval);
    if (now >= upgrade_at_) {
        upgrade_at_ = now + upgrade_interval;
        for (PathSet::Spare& spare : paths_.spares()) {
            if (paths_.better_than_active(spare.path)) challenge(now, spare, rescue_interval);
        }
    }
}

}  // namespace shoal::link

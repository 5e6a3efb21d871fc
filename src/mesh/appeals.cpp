#include "mesh/appeals.hpp"

#include <algorithm>
#include <set>
#include <utility>

namespace shoal::mesh {
namespace {

constexpr std::size_t max_appeals = 64;
/// About a thousand records. A larger removal takes several handshakes.
constexpr std::size_t max_appeal_frames = 256;

std::set<trust::Appointment> admins_behind(ByteView proof) {
    std::set<trust::Appointment> admins;
    Reader reader(proof);
    while (const auto record = trust::Record::read(reader)) {
        if (record->by_admin()) admins.insert(record->admin);
        if (record->kind == trust::Kind::appointment) admins.insert(trust::Appointment{record->version});
    }
    return admins;
}

/// What has ended the rivals that a proof shows, and that its sender takes for members.
std::vector<Bytes> endings_missing_from(ByteView proof, const trust::Roster& roster) {
    std::set<trust::Serial> rivals;
    Reader reader(proof);
    while (const auto record = trust::Record::read(reader)) {
        if (!record->name.empty()) rivals.insert(record->serial);
        if (const trust::Record* ending = roster.ending(record->serial); ending != nullptr && ending->id == record->id)
            rivals.erase(record->serial);
    }
    std::vector<Bytes> runs;
    for (const trust::Serial rival : rivals) {
        const trust::Record* ending = roster.ending(rival);
        if (ending == nullptr) continue;
        if (Bytes run = roster.with_issuers(*ending); run.size() <= trust::max_record) runs.push_back(std::move(run));
    }
    return runs;
}

}  // namespace

/// A member takes no admin's certificate while it thinks that an admin has that name, be that itself or its
/// predecessor. So the room that a proof leaves is filled from such an admin's removal, each time from another start.
Bytes Appeals::with_removals(Bytes proof) {
    const trust::Roster& roster = context_.roster;
    std::string name;
    Reader reader(proof);
    while (const auto record = trust::Record::read(reader)) {
        if (record->kind == trust::Kind::certificate && roster.find(record->serial) != nullptr) name = record->name;
    }
    if (name.empty()) return proof;
    std::vector<trust::RecordPointer> records;
    for (const trust::Admin& admin : roster.admins()) {
        if (admin.removed && roster.name_of(admin.serial) == name)
            std::ranges::copy(roster.removal_of(admin.appointment), std::back_inserter(records));
    }
    const std::size_t first = records.empty() ? 0 : context_.random.below(records.size());
    for (std::size_t count = 0; count < records.size(); ++count) {
        const Bytes& next = records[(first + count) % records.size()]->bytes;
        if (proof.size() + next.size() <= trust::max_record) proof.insert(proof.end(), next.begin(), next.end());
    }
    return proof;
}

void Appeals::turn_away(Time now, const Path& path, std::unique_ptr<link::Keys> keys, link::Goodbye reason,
                        ByteView proof) {
    // One frame is all that these keys will seal, so there is no waiting for the peer to confirm them.
    keys->initiator = false;
    const std::uint32_t index = keys->local.number();
    link::Keyring keyring;
    keyring.install(now, std::move(keys));
    const MutableBytes frame = link::control_frame(context_, Message::goodbye, goodbye(reason, proof));
    keyring.seal(now, link::Type::control, frame);
    context_.send_control(path, frame);

    if (admins_behind(proof).empty()) return;
    if (awaited_.size() == max_appeals) {
        awaited_.pop_front();
        context_.counters.add(Count::handshake_limit);
    }
    awaited_.push_back({index, std::move(keyring), now + link::longest_round_trip});
}

bool Appeals::hear(Time now, const Datagram& datagram) {
    while (!awaited_.empty() && awaited_.front().expires <= now) awaited_.pop_front();
    if (datagram.bytes.size() < link::sealed_overhead || link::Type{datagram.bytes[0]} != link::Type::control)
        return false;
    const auto found = std::ranges::find(awaited_, link::session_index(datagram.bytes), &Awaited::index);
    if (found == awaited_.end()) return false;
    if (const auto opened = found->keyring.open(now, datagram.bytes); !opened) {
        context_.counters.add(opened.error());
        return true;
    }
    const auto field = Reader(link::text_within(datagram.bytes)).field();
    if (!field || Message{field->type} != Message::goodbye) return true;
    Reader goodbye(field->value);
    goodbye.u8();
    // A bad record can cost a signature check, so it is the last.
    if (!context_.roster.merge(goodbye.blob()) || ++found->frames == max_appeal_frames) awaited_.erase(found);
    return true;
}

bool Appeals::appeal(Time now, link::Link& link, ByteView proof) {
    const auto admins = admins_behind(proof);
    if (admins.empty() || !link.keyring().ready() || !own_appeals_.allow(now)) return false;
    std::vector<Bytes> runs = endings_missing_from(proof, context_.roster);
    // No admin's record counts against an admin.
    if (const ByteView own = context_.roster.appointment_of(context_.serial); !own.empty())
        runs.push_back(to_bytes(own));
    for (const trust::Appointment admin : admins) {
        for (const trust::RecordPointer& record : context_.roster.removal_of(admin)) {
            if (runs.empty() || runs.back().size() + record->bytes.size() > trust::max_record) runs.emplace_back();
            runs.back().insert(runs.back().end(), record->bytes.begin(), record->bytes.end());
        }
    }
    if (runs.empty()) return false;
    // Each try starts elsewhere, so that what one has lost or left out comes with another.
    const std::size_t first = context_.random.below(static_cast<std::uint32_t>(runs.size()));
    for (std::size_t count = 0; count < std::min(runs.size(), max_appeal_frames); ++count) {
        link.send_message(now, Message::goodbye, goodbye(link::Goodbye::outdated, runs[(first + count) % runs.size()]));
    }
    return true;
}

}  // namespace shoal::mesh

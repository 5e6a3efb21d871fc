#include "mesh/discovery/contacts.hpp"

#include <tuple>

namespace shoal::mesh {
namespace {

enum ContactsField : std::uint8_t { stored_contact = 1, stored_peer = 2 };
constexpr std::uint8_t stored_open = 1;
constexpr std::uint8_t stored_worked = 2;

/// A path as it is dialled: the kernel picks the source, and the ladder the transport.
Path as_dialled(const Path& path) {
    return {path.remote, Ip{}, path.interface};
}

Contact read_contact(Reader& value) {
    const std::uint8_t flags = value.u8();
    Contact contact{.open = (flags & stored_open) != 0, .worked = (flags & stored_worked) != 0};
    const std::size_t count = std::min<std::size_t>(value.u8(), Contact::max_paths);
    while (contact.paths.size() < count) contact.paths.push_back({value.endpoint()});
    return contact;
}

}  // namespace

Contact& Contacts::find_or_add(Address member) {
    if (contacts_.size() >= max_contacts && !contacts_.contains(member)) {
        counters_.add(link::Count::contacts_evicted);
        contacts_.erase(std::ranges::min_element(contacts_, {}, [this](const auto& item) {
            const auto& [address, contact] = item;
            return std::tuple(roster_.find(address) != nullptr, contact.worked, contact.on_lan, contact.open);
        }));
    }
    return contacts_[member];
}

Contact& Contacts::heard_of(Address member, const Path& path) {
    Contact& contact = find_or_add(member);
    if (std::ranges::count(contact.paths, as_dialled(path)) == 0) {
        if (contact.paths.size() == Contact::max_paths) contact.paths.erase(contact.paths.begin() + 2);
        contact.paths.push_back(as_dialled(path));
    }
    return contact;
}

bool Contacts::worked(Address member, const Path& path, bool open) {
    // The port that a connection came from leads nowhere.
    if (!path.can_be_dialled() || !path.locates_peer()) return false;
    Contact& contact = find_or_add(member);
    // Port 443 is on the ladder of every endpoint, and is no way back to UDP.
    const auto same_host =
        std::ranges::find(contact.paths, path.remote.ip, [](const Path& each) { return each.remote.ip; });
    const Path dialled = path.is_stream() && same_host != contact.paths.end() ? *same_host : as_dialled(path);
    // Only UDP shows a member that it is open, but one that has taken a connection will take another.
    open = open || path.is_stream();
    const bool known =
        contact.worked && contact.open == open && !contact.paths.empty() && contact.paths.front() == dialled;
    std::erase(contact.paths, dialled);
    contact.paths.insert(contact.paths.begin(), dialled);
    contact.paths.resize(std::min(contact.paths.size(), Contact::max_paths));
    contact.worked = true;
    contact.open = open;
    return !known;
}

bool Contacts::peer_answered(const std::string& name, const Endpoint& endpoint) {
    if (last_answer(name) == endpoint) return false;
    if (peers_.size() >= max_contacts && !peers_.contains(name)) {
        counters_.add(link::Count::contacts_evicted);
        peers_.erase(peers_.begin());
    }
    peers_[name] = endpoint;
    return true;
}

std::optional<Endpoint> Contacts::last_answer(const std::string& name) const {
    const auto found = peers_.find(name);
    return found == peers_.end() ? std::nullopt : std::optional(found->second);
}

Bytes Contacts::encode() const {
    Writer file;
    for (const auto& [member, contact] : contacts_) {
        // An interface's index means nothing after a reboot, and beacons find these again.
        std::vector<Path> paths = contact.paths;
        std::erase_if(paths, [](const Path& path) { return path.remote.ip.is_link_local(); });
        if (paths.empty()) continue;
        Writer value;
        value.address(member).u8((contact.open ? stored_open : 0) | (contact.worked ? stored_worked : 0));
        value.u8(static_cast<std::uint8_t>(paths.size()));
        for (const Path& path : paths) value.endpoint(path.remote);
        file.field(stored_contact, value);
    }
    for (const auto& [name, endpoint] : peers_)
        file.field(stored_peer, Writer().blob(as_bytes(name)).endpoint(endpoint));
    return file.take();
}

bool Contacts::restore(ByteView stored) {
    Reader file(stored);
    std::map<Address, Contact> contacts;
    std::map<std::string, Endpoint> peers;
    while (const auto field = file.field()) {
        Reader value(field->value);
        if (field->type == stored_contact && contacts.size() < max_contacts) {
            const Address member = value.address();
            contacts[member] = read_contact(value);
        } else if (field->type == stored_peer && peers.size() < max_contacts) {
            const std::string name(as_text(value.blob()));
            peers[name] = value.endpoint();
        }
        if (!value.ok() || field->essential()) return false;
    }
    if (!file.ok()) return false;
    contacts_ = std::move(contacts);
    peers_ = std::move(peers);
    return true;
}

}  // namespace shoal::mesh

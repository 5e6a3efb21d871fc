// Which member an IP address belongs to: by the overlay's own ranges, or by the longest prefix among the assignments
// and this machine's LANs.
#pragma once

#include "mesh/underlay.hpp"

namespace shoal::mesh {

class PrefixTable {
public:
    struct Entry {
        /// Of two entries for one prefix, the earlier kind holds.
        enum class Kind : std::uint8_t {
            served,     ///< Assigned to this member.
            excluded,   ///< By the configuration.
            preferred,  ///< Routed, whatever the LAN says.
            lan,
            routed,
            unaccepted,  ///< Another member's, which no wider assignment and no exit may speak for.
        };

        Prefix prefix;
        Kind kind{};
        std::vector<Address> routers;  ///< The oldest assignment first. Empty unless traffic goes through the mesh.
    };

    PrefixTable(const Context& context, const Underlay& underlay) : context_(context), underlay_(underlay) {}

    /// After any change of the settings, the roster or the interfaces.
    void rebuild();

    /// For an address outside the overlay's ranges, which no assignment covers. Null if there is no match.
    [[nodiscard]] const Entry* match(const Ip& ip) const;
    /// Whether that member may send from this address.
    [[nodiscard]] bool speaks_for(Address member, const Ip& ip) const;
    /// Whether the address is this member's own, or lies in a prefix assigned to it.
    [[nodiscard]] bool serves(const Ip& ip) const;

    [[nodiscard]] const Steering& steering() const { return steering_; }
    /// Assignments that are not routed for now, because this machine is on a LAN with the same prefix.
    [[nodiscard]] const std::vector<trust::Subnet>& yielded() const { return yielded_; }
    /// Whether the configuration names an exit, so that nothing may go round it.
    [[nodiscard]] bool uses_exit() const { return uses_exit_; }
    /// The chosen exit, if it is a member and is assigned a default route.
    [[nodiscard]] std::optional<Address> exit() const { return exit_; }
    [[nodiscard]] bool is_exit() const { return std::ranges::count(own_, 0, &Prefix::length) != 0; }

private:
    void add_assignments();
    void add_preferred();
    void add_lans();
    void break_ties();
    void find_members_on_lans();

    const Context& context_;
    const Underlay& underlay_;
    std::vector<Entry> table_;  ///< Longest first.
    std::vector<trust::Subnet> yielded_;
    std::vector<Prefix> own_;
    Steering steering_;
    bool uses_exit_ = false;
    std::optional<Address> exit_;
};

}  // namespace shoal::mesh

// Who has been nominated, appointed and removed as an admin.
#pragma once

#include <map>
#include <set>
#include <vector>

#include "shoal/trust/roster.hpp"

namespace shoal::trust {

class Appointments {
public:
    enum class Effect : std::uint8_t {
        none,
        protects,  ///< It shows who an admin is, so other admins' records about that member no longer count.
        voids,     ///< It completes a removal.
    };
    struct Nomination {
        RecordPointer record;
        RecordPointer candidacy;
    };

    /// Takes any of the authority's records, and candidacies.
    Effect add(const RecordPointer& record);

    [[nodiscard]] const std::map<Appointment, RecordPointer>& all() const { return appointed_; }
    [[nodiscard]] RecordPointer find(Appointment admin) const;
    /// The newest complete removal of each admin.
    [[nodiscard]] const std::map<Appointment, RecordPointer>& removals() const { return removed_; }
    [[nodiscard]] bool is_removed(Appointment admin) const { return removed_.contains(admin); }
    [[nodiscard]] bool is_admin(Serial serial) const;
    [[nodiscard]] bool is_reinstated(Appointment admin, Serial serial) const {
        return reinstated_.contains({admin, serial});
    }
    [[nodiscard]] const Nomination* nomination(Serial serial, std::uint64_t version) const;
    [[nodiscard]] const Nomination* open_nomination(Serial serial) const;
    [[nodiscard]] std::vector<RecordPointer> unanswered() const;
    /// The removals of which some record is missing, while their admin still stands.
    [[nodiscard]] std::vector<RecordPointer> incomplete_removals() const;

private:
    struct Removal {
        RecordPointer record;
        std::uint32_t parts_held = 0;
    };

    Effect finish(const Removal& removal);

    std::map<std::pair<Serial, std::uint64_t>, Nomination> nominations_;
    std::map<Appointment, RecordPointer> appointed_;
    std::map<std::uint64_t, Removal> removals_;  ///< By version.
    std::map<Appointment, RecordPointer> removed_;
    std::set<std::pair<Appointment, Serial>> reinstated_;
};

}  // namespace shoal::trust

#pragma once

#include "trust/appointments.hpp"
#include "trust/directory.hpp"
#include "trust/policies.hpp"

namespace shoal::trust {

/// All that follows from the records, given who the admins are. It is worked out anew when that changes.
struct RosterView {
    std::map<RecordId, RecordPointer> records;
    std::uint64_t digest = 0;
    std::uint64_t latest_version = 0;
    std::map<Appointment, std::set<std::uint64_t>> admin_versions;

    RecordPointer settings;
    AddressPlan plan;
    std::vector<RecordPointer> gates;  ///< The newest first.
    std::vector<GateKey> gate_keys;
    std::map<std::pair<Prefix, Serial>, RecordPointer> assignments;
    Directory directory;
    Policies policies;
    std::size_t not_understood = 0;
    /// One-time keys with a second acceptance. That has no effect, but is passed on so that every member warns of it.
    std::set<std::pair<Serial, Issuer>> used_twice;
    std::vector<std::uint64_t> ending_versions;
    std::vector<std::uint64_t> admin_revocation_versions;
    std::set<std::pair<Appointment, Serial>> void_revocations;
};

struct Roster::State : RosterView {
    crypto::VerifyKey authority;
    std::vector<RecordPointer> log;
    Appointments admins;
    bool stale = false;  ///< The admins have changed since the view was worked out.

    [[nodiscard]] bool wants(const Record& record) const;
    void add(const RecordPointer& record);
    /// After a run of `add`.
    void settle();
    /// The record that names the signer of a member's or an admin's record, or null if it is missing.
    [[nodiscard]] RecordPointer issuer_record(const Record& record) const;
    /// The key that must have signed a record, or nothing if the record that would give it is missing.
    [[nodiscard]] const crypto::VerifyKey* signer_of(const Record& record) const;
    [[nodiscard]] bool verify(const Record& record, const crypto::VerifyKey& signer) const;
    /// False for an admin's assignment inside the mesh's own network. No command signs one, and it would take a
    /// member's address.
    [[nodiscard]] bool has_effect(const Record& assignment) const;
    /// The assignments of members in good standing, by prefix and then oldest first.
    [[nodiscard]] std::vector<const Record*> live_assignments() const;
    [[nodiscard]] std::vector<std::string> admin_warnings(const Roster& roster) const;

private:
    void apply(const RecordPointer& record);
    void add_gate(const RecordPointer& record);
    void rebuild();
    void note_voided_policies();
};

}  // namespace shoal::trust

#include "trust/policies.hpp"

#include <algorithm>

namespace shoal::trust {

std::vector<PolicyPart> split_policy(ByteView policy) {
    const auto digest = Reader(crypto::hash({policy})).array<16>();
    const auto count =
        static_cast<std::uint16_t>(std::max<std::size_t>(1, (policy.size() + max_policy_part - 1) / max_policy_part));
    std::vector<PolicyPart> parts;
    for (std::uint16_t index = 0; index < count; ++index) {
        const ByteView rest = policy.subspan(index * max_policy_part);
        parts.push_back({digest, index, count, to_bytes(rest.first(std::min(rest.size(), max_policy_part)))});
    }
    return parts;
}

void Policies::add(const RecordPointer& part) {
    const Key key{part->version, part->part.digest, part->part.count, part->issuer};
    auto& parts = parts_[key];
    // A signer that gives two parts one number gains nothing by the order in which it sends them.
    RecordPointer& held = parts[part->part.index];
    if (!held || part->supersedes(*held)) held = part;
    if (parts.size() < part->part.count) return;

    Writer whole;
    for (const auto& [index, each] : parts) whole.bytes(each->part.data);
    if (Reader(crypto::hash({whole.view()})).array<16>() == part->part.digest) {
        complete_.insert(key);
    } else {
        complete_.erase(key);
    }
    if (!complete_.empty() && key < *complete_.rbegin()) return;
    Writer newest;
    if (!complete_.empty()) {
        for (const auto& [index, each] : parts_[*complete_.rbegin()]) newest.bytes(each->part.data);
    }
    if (!bytes_ || !std::ranges::equal(*bytes_, newest.view())) bytes_ = std::make_shared<const Bytes>(newest.take());
}

void Policies::reuse(const Policies& former) {
    if (bytes_ && former.bytes_ && *bytes_ == *former.bytes_) bytes_ = former.bytes_;
}

std::optional<std::pair<RecordPointer, RecordPointer>> Policies::clash() const {
    if (complete_.size() < 2) return std::nullopt;
    const RecordPointer& winner = parts_.at(*complete_.rbegin()).begin()->second;
    const RecordPointer& loser = parts_.at(*std::next(complete_.rbegin())).begin()->second;
    // A policy that a removal has signed anew under its old version replaces nothing.
    const bool restated = winner->part_of != 0 && winner->part_of != winner->version;
    const bool unseen = winner->policy < loser->version && !restated;
    if (!unseen || winner->part.digest == loser->part.digest || (!winner->by_admin() && !loser->by_admin()))
        return std::nullopt;
    return std::pair(winner, loser);
}

PolicyState Policies::state() const {
    const std::uint64_t version = std::get<0>(newest());
    const bool newer = (!parts_.empty() && parts_.rbegin()->first > newest()) || heard_of_ > version;
    // Whoever signed a policy after the removal has decided the matter, however great the void one's version.
    const auto was_in_force = [&](const auto& lost) { return lost.first > version && lost.second > version; };
    if (std::ranges::any_of(voided_, was_in_force)) return {PolicyState::Kind::missing, nullptr, version, newer};
    if (bytes_ && !bytes_->empty()) return {PolicyState::Kind::held, bytes_, version, newer, clash().has_value()};
    return {newer ? PolicyState::Kind::missing : PolicyState::Kind::none, nullptr, version, newer, clash().has_value()};
}

}  // namespace shoal::trust

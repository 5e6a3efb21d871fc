// What is heard of landmarks, and the choice of routes. What is said of them is in landmark_updates.cpp.
#include "routing/landmark.hpp"

#include <utility>

namespace shoal::routing {
namespace {

/// Only a valid signature adds a group, so the roster bounds the vector long before this does.
constexpr std::size_t max_groups = 4096;
/// The claims remembered for one group. Those that lost an election long ago are the ones to go.
constexpr std::size_t max_sources = 32;
/// The claim of an earlier run is gone once its idle links have missed a keepalive.
constexpr Duration echo_time = 60s;

}  // namespace

bool LandmarkVector::Advert::better_than(const Advert& other) const {
    if (!live() || !other.live()) return live();
    if (claim->beats(*other.claim)) return true;
    return !other.claim->beats(*claim) && distance.cost < other.distance.cost;
}

const LandmarkVector::Source* LandmarkVector::Entry::source(const Claim& claim) const {
    for (const Source& source : sources | std::views::reverse) {
        if (source.landmark == claim.landmark && source.id == claim.id) return &source;
    }
    return nullptr;
}

const LandmarkVector::Entry* LandmarkVector::find(Group group) const {
    const auto found = std::ranges::lower_bound(index_, group, {}, &std::pair<Group, Entry*>::first);
    return found != index_.end() && found->first == group ? found->second : nullptr;
}

LandmarkVector::Entry* LandmarkVector::find(Group group) {
    return const_cast<Entry*>(std::as_const(*this).find(group));
}

LandmarkVector::Entry& LandmarkVector::entry_for(Group group) {
    if (Entry* known = find(group)) return *known;
    Entry& entry = entries_.emplace_back(Entry{.group = group});
    index_.emplace(std::ranges::lower_bound(index_, group, {}, &std::pair<Group, Entry*>::first), group, &entry);
    return entry;
}

const LandmarkVector::Exchange* LandmarkVector::Entry::with(Slot slot) const {
    const auto found = std::ranges::lower_bound(exchanges, slot, {}, &Exchange::slot);
    return found != exchanges.end() && found->slot == slot ? &*found : nullptr;
}

LandmarkVector::Exchange& LandmarkVector::exchange(Entry& entry, Slot slot) {
    const auto found = std::ranges::lower_bound(entry.exchanges, slot, {}, &Exchange::slot);
    return found != entry.exchanges.end() && found->slot == slot ? *found : *entry.exchanges.insert(found, {slot});
}

void LandmarkVector::touch(Entry& entry) {
    if (!std::exchange(entry.to_select, true)) to_select_.push_back(&entry);
}

void LandmarkVector::hear(Time now, Entry& entry, Slot slot, Advert advert) {
    Exchange& with = exchange(entry, slot);
    const bool continues = advert.live() && with.heard.live() && advert.claim->same_source(*with.heard.claim);
    const bool renewed = continues && advert.claim->sequence > with.heard.claim->sequence;
    if (!continues || renewed) with.asked = {};
    if (renewed && entry.via == slot) {
        // This is the landmark's answer. Whoever wanted more, as only a liar would, must ask again.
        for (Exchange& other : entry.exchanges) other.wanted = std::min(other.wanted, advert.claim->sequence);
    }
    with.heard = std::move(advert);
    with.heard_at = now;
    touch(entry);
}

void LandmarkVector::handle(Time now, Neighbour& from, const LandmarkUpdate& update) {
    const Address landmark = update.claim.landmark;
    Entry* entry = find(landmark.group);
    const bool new_group = entry == nullptr;
    if (new_group) {
        if (entries_.size() >= max_groups) {
            ++context_.counters.landmarks_full;
            return;
        }
        if (!signer_.check(from, Statement::claim, landmark, update.bytes)) return;
        entry = &entry_for(landmark.group);
    }
    ClaimRef claim;
    for (const Exchange& with : entry->exchanges) {
        for (const ClaimRef* known : {&with.heard.claim, &with.told.claim}) {
            if (claim == nullptr && *known != nullptr && std::ranges::equal((*known)->bytes, update.bytes))
                claim = *known;
        }
    }
    if (claim == nullptr)
        claim = std::make_shared<SignedClaim>(SignedClaim{update.claim, to_bytes(update.bytes), new_group});
    if (landmark == context_.self && !claim->checked)
        claim->checked = signer_.check(from, Statement::claim, landmark, update.bytes);
    hear(now, *entry, from.slot, {std::move(claim), update.distance});
}

void LandmarkVector::handle(Time now, Neighbour& from, const LandmarkDistance& update) {
    Entry* entry = find(update.group);
    if (entry != nullptr) hear(now, *entry, from.slot, {exchange(*entry, from.slot).heard.claim, update.distance});
}

void LandmarkVector::handle(Time /*now*/, Neighbour& from, const SequenceRequest& request) {
    Entry* entry = find(request.group);
    if (entry == nullptr) return;
    Exchange& with = exchange(*entry, from.slot);
    const bool answer_on_its_way =
        !with.told.live() || with.told.claim->id != request.id || with.told.claim->sequence >= request.at_least;
    if (answer_on_its_way) return;
    with.wanted = request.at_least;
    touch(*entry);
}

void LandmarkVector::handle(Time /*now*/, Neighbour& from, const Lack& lack) {
    Entry* entry = find(lack.signer.group);
    if (entry == nullptr) return;
    Exchange& with = exchange(*entry, from.slot);
    if (with.told.claim == nullptr || with.told.claim->landmark != lack.signer) return;
    with.repeat = true;
    touch(*entry);
}

void LandmarkVector::forget(Slot slot) {
    const bool to_be_told = neighbours_.routers().contains(slot);
    for (Entry& entry : entries_) {
        const Exchange* with = entry.with(slot);
        if (with != nullptr || to_be_told) touch(entry);
        if (with != nullptr) entry.exchanges.erase(entry.exchanges.begin() + (with - entry.exchanges.data()));
        if (entry.via == slot) entry.route = {};
    }
}

void LandmarkVector::forget_heard(Slot slot) {
    for (Entry& entry : entries_) {
        Exchange* with = entry.with(slot);
        if (with == nullptr) continue;
        with->heard = {};
        if (entry.via == slot) entry.route = {};
        touch(entry);
    }
}

void LandmarkVector::forget_told(Slot slot) {
    for (Entry& entry : entries_) {
        if (Exchange* with = entry.with(slot)) *with = {slot, with->heard, {}, with->heard_at, {}, with->asked};
    }
}

void LandmarkVector::drop(Address member) {
    Entry* entry = find(member.group);
    if (entry == nullptr) return;
    for (Exchange& with : entry->exchanges) {
        if (with.told.claim != nullptr && with.told.claim->landmark == member) with.told.claim->checked = false;
        if (with.heard.claim == nullptr || with.heard.claim->landmark != member) continue;
        with.heard = {};
        // It may have been signed by the key that replaces the old one.
        signer_.note_missed(neighbours_.at(with.slot), member);
    }
    touch(*entry);
}

void LandmarkVector::link_changed(const Neighbour& neighbour) {
    const bool to_be_told = neighbours_.routers().contains(neighbour.slot);
    for (Entry& entry : entries_) {
        if (to_be_told || entry.with(neighbour.slot) != nullptr) touch(entry);
    }
}

void LandmarkVector::claim(Time now, Claim claim) {
    claim.sequence = claim.sequence + 1;
    own_ = std::make_shared<SignedClaim>(SignedClaim{claim, signer_.sign(Statement::claim, claim_body(claim)), true});
    renewed_ = now;
    renewal_wanted_ = false;
    Entry& entry = entry_for(context_.self.group);
    for (Exchange& with : entry.exchanges) with.wanted = std::min(with.wanted, claim.sequence);
    touch(entry);
}

void LandmarkVector::resign() {
    own_ = nullptr;
    touch(entry_for(context_.self.group));
}

bool LandmarkVector::feasible(const Entry& entry, const Exchange& with) const {
    // No loop can pass through a member with one link, and its upstream takes no sequence requests.
    if (neighbours_.upstream() != nullptr) return true;
    const Advert& heard = with.heard;
    // Keeping the next hop cannot close a loop, unless it has lost its state. Only a session shows that it has not.
    const bool same_route =
        entry.via == with.slot && entry.route.live() && entry.route.claim->same_source(*heard.claim);
    if (same_route && !context_.draft()) return true;
    const Source* source = entry.source(*heard.claim);
    if (source == nullptr || heard.claim->sequence > source->sequence) return true;
    return heard.claim->sequence == source->sequence && heard.distance.cost < source->cost;
}

bool LandmarkVector::try_select(Entry& entry) {
    const bool claiming = own_ != nullptr && entry.group == context_.self.group;
    Advert best = claiming ? Advert{own_, {Cost{0}, 0}} : Advert{};
    std::optional<Slot> via;
    Advert best_blocked;
    std::optional<Slot> blocked;
    for (const Exchange& with : entry.exchanges) {
        const Neighbour& neighbour = neighbours_.at(with.slot);
        const Advert& heard = with.heard;
        if (!neighbour.usable() || !heard.live() || heard.claim->landmark == context_.self) continue;
        Advert route{heard.claim, heard.distance.through(neighbour.cost)};
        if (!feasible(entry, with)) {
            if (!route.better_than(best_blocked)) continue;
            best_blocked = std::move(route);
            blocked = neighbour.slot;
        } else if (route.live() && (entry.via == neighbour.slot ? !best.better_than(route) : route.better_than(best))) {
            best = std::move(route);
            via = neighbour.slot;
        }
    }
    if (via && !best.claim->checked) {
        best.claim->checked =
            signer_.check(neighbours_.at(*via), Statement::claim, best.claim->landmark, best.claim->bytes);
        if (!best.claim->checked) {
            entry.with(*via)->heard = {};
            return false;
        }
    }
    if (claiming && via) own_ = nullptr;
    entry.blocked = best_blocked.better_than(best) ? blocked : std::nullopt;
    entry.route = std::move(best);
    entry.via = via;
    return true;
}

void LandmarkVector::note_source(Entry& entry) {
    const Claim& claim = *entry.route.claim;
    Source latest{claim.landmark, claim.id, claim.sequence, entry.route.distance.cost};
    if (const Source* old = entry.source(claim)) {
        if (old->sequence > latest.sequence || (old->sequence == latest.sequence && old->cost < latest.cost))
            latest = *old;
        entry.sources.erase(entry.sources.begin() + (old - entry.sources.data()));
    } else if (entry.sources.size() == max_sources) {
        entry.sources.erase(entry.sources.begin());
        ++context_.counters.sources_full;
    }
    entry.sources.push_back(latest);
}

void LandmarkVector::select(const std::function<void(Group group, bool moved)>& chosen) {
    for (Entry* entry : to_select_) {
        const std::optional<Slot> before = entry->via;
        while (!try_select(*entry)) continue;
        if (entry->via) note_source(*entry);
        chosen(entry->group, entry->via != before);
        entry->to_select = false;
        if (!std::exchange(entry->to_advertise, true)) to_advertise_.push_back(entry);
    }
    to_select_.clear();
}

const Claim* LandmarkVector::landmark(Group group) const {
    const Entry* entry = find(group);
    return entry != nullptr && entry->route.live() ? entry->route.claim.get() : nullptr;
}

Neighbour* LandmarkVector::next_hop(Group group) const {
    const Entry* entry = find(group);
    return entry != nullptr && entry->route.live() && entry->via ? &neighbours_.at(*entry->via) : nullptr;
}

std::optional<LandmarkUpdate> LandmarkVector::route(Group group) const {
    const Entry* entry = find(group);
    if (entry == nullptr || !entry->route.live()) return std::nullopt;
    return LandmarkUpdate{entry->route.distance, *entry->route.claim, entry->route.claim->bytes};
}

std::optional<Root> LandmarkVector::root() const {
    if (const Neighbour* upstream = neighbours_.upstream()) return upstream->leaf_update.root;
    for (const auto& [group, entry] : index_) {
        if (entry->route.live()) return Root{entry->route.claim->landmark, entry->route.claim->id};
    }
    return std::nullopt;
}

bool LandmarkVector::advertises(Slot slot, const Root& root) const {
    const Entry* entry = find(root.landmark.group);
    const Exchange* with = entry != nullptr ? entry->with(slot) : nullptr;
    return with != nullptr && with->heard.live() && Root{with->heard.claim->landmark, with->heard.claim->id} == root;
}

bool LandmarkVector::shows_other_way(Slot slot) const {
    return std::ranges::any_of(entries_, [&](const Entry& entry) {
        return entry.route.live() && entry.via && entry.via != slot &&
               advertises(slot, {entry.route.claim->landmark, entry.route.claim->id});
    });
}

bool LandmarkVector::starved(Group group) const {
    const Entry* entry = find(group);
    return entry != nullptr && entry->blocked.has_value();
}

bool LandmarkVector::in_own_name(const Advert& advert) const {
    return advert.live() && advert.claim->landmark == context_.self && advert.claim->checked;
}

bool LandmarkVector::answers_own(const Claim& claim) const {
    return own_ != nullptr && claim.term == own_->term + 1 && claim.id == id_answering(*own_, claim.id);
}

const Claim* LandmarkVector::old_own_claim() const {
    const Entry* entry = find(context_.self.group);
    if (entry == nullptr || !entry->route.live()) return nullptr;
    const Claim* best = nullptr;
    for (const Exchange& with : entry->exchanges) {
        if (!in_own_name(with.heard)) continue;
        const Claim& claim = *with.heard.claim;
        // Two running copies of a key would outbid each other for ever.
        if (answers_own(claim)) return nullptr;
        const bool last_term = claim.term == std::numeric_limits<std::uint32_t>::max();
        if (!last_term && claim.beats(best != nullptr ? *best : *entry->route.claim)) best = &claim;
    }
    return best;
}

bool LandmarkVector::twin_is_landmark(Time now) const {
    const Entry* entry = find(context_.self.group);
    return entry != nullptr && std::ranges::any_of(entry->exchanges, [&](const Exchange& with) {
               return in_own_name(with.heard) && now - with.heard_at > echo_time && answers_own(*with.heard.claim);
           });
}

void LandmarkVector::list(std::vector<Route>& routes) const {
    for (const auto& [group, entry] : index_) {
        const Neighbour* via = next_hop(group);
        if (via == nullptr) continue;
        const auto [cost, hops] = entry->route.distance;
        routes.push_back({Table::landmark, entry->route.claim->landmark, via->address, hops, std::to_underlying(cost)});
    }
}

}  // namespace shoal::routing

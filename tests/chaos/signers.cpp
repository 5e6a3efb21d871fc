#include "chaos/signers.hpp"

#include "chaos/packets.hpp"
#include "shoal/access/policy.hpp"

namespace shoal::test {
namespace {

crypto::Key admin_key_of(const Machine& machine) {
    return crypto::derive(machine.key.bytes, "admin");
}

access::Selector random_selector(Scene& scene, const trust::Roster& roster) {
    using Kind = access::Selector::Kind;
    const trust::Member* member = roster.find(scene.pick().name);
    if (member == nullptr || scene.one_in(6)) return {};
    return scene.one_in(3) ? access::Selector{.kind = Kind::group, .name = member->group}
                           : access::Selector{.kind = Kind::member, .serial = member->serial};
}

/// One in four takes several records.
access::Policy random_policy(Scene& scene, const trust::Roster& roster) {
    access::Policy policy;
    for (std::size_t count = 1 + scene.random.below(8); count > 0; --count) {
        access::Rule& rule = policy.rules.emplace_back();
        rule.from = {random_selector(scene, roster)};
        rule.to = {random_selector(scene, roster)};
        const auto protocol = scene.one_in(3) ? access::Protocol::tcp : access::Protocol::udp;
        if (scene.one_in(2)) rule.ports = {{protocol, Packets::port, Packets::port}};
    }
    if (scene.one_in(4)) {
        policy.rules.resize(150, {{access::Selector()}, {access::Selector()}, {{access::Protocol::tcp, 1, 1}}});
    }
    return policy;
}

}  // namespace

Signers::Signers(Scene& scene, const Faults& faults)
    : scene_(scene), faults_(faults), authority_(scene.world.founder.roster()), all_(authority_) {}

Machine* Signers::pick_admin() {
    std::vector<Machine*> signers{nullptr};
    for (Machine& machine : scene_.world.machines) {
        const trust::Member* self = member_of(machine, machine.roster);
        if (self != nullptr && !machine.asleep && machine.roster.is_admin(self->serial)) signers.push_back(&machine);
    }
    return signers[scene_.random.below(signers.size())];
}

void Signers::sign(Machine* admin, const std::function<void(trust::Authority&)>& change) {
    Founder& founder = scene_.world.founder;
    const trust::WallTime clock(std::chrono::floor<std::chrono::seconds>(scene_.world.now().time_since_epoch()));
    authority_.absorb(scene_.first().roster);
    trust::Authority signer = must(
        admin != nullptr ? trust::Authority::resume_as_admin(admin_key_of(*admin), admin->roster, founder.random, clock)
                         : trust::Authority::resume(founder.key, authority_, founder.random, clock));
    const std::uint64_t before = signer.roster().generation();
    scene_.tell(admin != nullptr ? admin->name + " signs:" : "the authority signs:");
    change(signer);

    for (const trust::RecordPointer& record : signer.roster().log().subspan(before)) {
        if (admin == nullptr) break;
        if (admin->released) scene_.note(Seen::v0_2_signed);
        if (faults_.apart(*admin, scene_.first())) scene_.note(Seen::admin_signed_apart);
        if (record->kind == trust::Kind::revocation) scene_.note(Seen::admin_revoked);
        if (record->kind != trust::Kind::policy) continue;
        scene_.note(Seen::admin_set_policy);
        admins_policies_.push_back(record);
    }
    all_.absorb(signer.roster());
    if (admin != nullptr) scene_.world.inform(*admin, signer.roster());
    if (admin == nullptr) authority_ = signer.roster();
    scene_.world.inform(scene_.first(), authority_);
}

void Signers::change_membership(Machine& machine) {
    sign(pick_admin(), [&](trust::Authority& signer) {
        switch (scene_.random.below(5)) {
        case 0: return revoke(signer, machine);
        case 1: return reinstall(signer, machine, true);
        case 2: revoke(signer, machine); return reinstall(signer, machine, false);
        default:
            if (const auto moved = signer.move(machine.name, scene_.pick_group()))
                scene_.tell(fmt::format("  {} is in {}", machine.name, moved->group));
        }
    });
}

/// Each turn ends one of those that claim the name.
void Signers::revoke(trust::Authority& signer, const Machine& machine) {
    while (signer.revoke(machine.name)) scene_.tell(fmt::format("  {} is revoked", machine.name));
}

void Signers::reinstall(trust::Authority& signer, Machine& machine, bool in_place) {
    const auto key = crypto::Key::generate(scene_.random);
    const trust::Identity identity(key);
    const auto member = in_place ? signer.admit_in_place_of(machine.name, identity.public_keys())
                                 : signer.admit(machine.name, scene_.pick_group(), identity.public_keys());
    if (!member || signer.roster().find(identity.signing.public_key()) == nullptr) return;
    scene_.tell(fmt::format("  {} is admitted anew", machine.name));
    if (signer.appointment() != trust::Appointment::none) scene_.note(Seen::admin_admitted);
    scene_.world.kill(machine);
    machine.key = key;
    machine.identity = identity;
    machine.roster = must(trust::Roster::restore(all_.authority(), signer.roster().welcome(*member)));
    machine.stored_contacts.clear();
    // An inviter would refuse it.
    if (runs_0_1(machine) && signer.roster().needs_current_members()) machine.released.reset();
    scene_.start(machine);
}

void Signers::change_policy() {
    sign(pick_admin(), [this](trust::Authority& signer) { set_policy(signer); });
}

void Signers::set_policy(trust::Authority& signer) {
    const bool clear = scene_.one_in(10);
    if (!clear && signer.roster().policy().bytes) scene_.note(Seen::policy_replaced);
    must(signer.set_policy(clear ? Bytes() : encode(random_policy(scene_, signer.roster()))));
    scene_.tell(fmt::format("  {} policy, version {}", clear ? "no" : "a", signer.roster().policy().version));
}

/// The nomination and the candidacy are carried by hand.
void Signers::appoint(const Machine& machine) {
    if (runs_0_1(machine)) return;
    sign(nullptr, [&](trust::Authority& authority) {
        const trust::Member* member = member_of(machine, authority.roster());
        if (member == nullptr || authority.roster().is_admin(member->serial)) return;
        const trust::Serial serial = must(authority.nominate(machine.name));
        const crypto::VerifyKey key = crypto::SigningKey(admin_key_of(machine)).public_key();
        must(authority.roster().merge(
            sign_candidacy(machine.identity, *authority.roster().nomination(serial), key, all_.authority())));
        if (authority.appoint(machine.name)) scene_.tell(fmt::format("  {} is an admin", machine.name));
    });
}

void Signers::remove_an_admin() {
    sign(nullptr, [this](trust::Authority& authority) {
        const std::vector<trust::Admin> admins = authority.roster().admins();
        if (admins.empty()) return;
        const trust::Admin& admin = admins[scene_.random.below(admins.size())];
        if (!admin.removed) remove_admin(authority, admin.serial, !scene_.one_in(4));
    });
}

void Signers::remove_admin(trust::Authority& authority, trust::Serial admin, bool keep) {
    must(authority.remove_admin(admin, [keep](const trust::Record&) { return keep; }));
    scene_.note(Seen::admin_removed);
    scene_.tell(fmt::format("  {} is no admin, and {} is kept", all_.name_of(admin), keep ? "all" : "nothing"));
}

/// Members of 0.1.0 ignore what admins say about members. Either they are upgraded, or the authority signs it anew.
void Signers::catch_up_released_members() {
    const bool differs = std::ranges::any_of(all_.log(), [this](const trust::RecordPointer& record) {
        return record->by_admin() && record->kind != trust::Kind::policy && !all_.is_void(*record);
    });
    if (!differs || std::ranges::none_of(scene_.world.machines, runs_0_1)) return;
    if (scene_.one_in(3)) {
        for (Machine& machine : scene_.world.machines) {
            if (runs_0_1(machine)) scene_.upgrade(machine);
        }
        return;
    }
    sign(nullptr, [this](trust::Authority& authority) {
        for (const trust::Admin& admin : authority.roster().admins()) {
            if (!admin.removed) remove_admin(authority, admin.serial, true);
        }
    });
}

/// It is nobody's way in, and its address is no member's.
bool Signers::may_stay_revoked(const Machine& machine) const {
    const auto needs_it = [&](const Machine& other) {
        return other.order > machine.order && Scene::wired(machine, other);
    };
    return all_.standing(machine.identity.signing.public_key()) == trust::Standing::revoked && machine.order != 0 &&
           all_.find(machine.address) == nullptr && std::ranges::none_of(scene_.world.machines, needs_it);
}

/// Whether a removed admin's policy is the newest. Members that had it then admit nothing until another is applied.
bool Signers::policy_was_voided() const {
    return std::ranges::any_of(admins_policies_, [this](const trust::RecordPointer& record) {
        return all_.is_void(*record) && record->version > all_.policy().version;
    });
}

std::vector<Machine*> Signers::put_in_order() {
    catch_up_released_members();
    const auto is_shut_out = [this](const Machine& machine) {
        return member_of(machine, all_) == nullptr && !may_stay_revoked(machine);
    };
    auto& machines = scene_.world.machines;
    for (auto out = machines.begin(); (out = std::ranges::find_if(machines, is_shut_out)) != machines.end();) {
        authority_.absorb(all_);
        sign(nullptr, [&](trust::Authority& authority) {
            revoke(authority, *out);
            reinstall(authority, *out, false);
        });
        if (is_shut_out(*out)) throw std::runtime_error(out->name + " cannot be admitted again");
    }
    if (policy_was_voided()) {
        authority_.absorb(all_);
        sign(nullptr, [this](trust::Authority& authority) {
            must(authority.set_policy(encode(random_policy(scene_, all_))));
            scene_.tell("  a policy in place of a void one");
        });
    }
    std::vector<Machine*> members;
    for (Machine& machine : machines) {
        if (member_of(machine, all_) != nullptr) members.push_back(&machine);
    }
    return members;
}

}  // namespace shoal::test

// What members may route and reach: subnets and the policy.
#include <algorithm>
#include <utility>

#include "shoal/trust/authority.hpp"
#include "shoal/trust/history.hpp"
#include "trust/policies.hpp"

namespace shoal::trust {
namespace {

Result<> check_assignable(const Prefix& prefix, const AddressPlan& plan) {
    if (prefix != prefix.network()) {
        return fail("{} is an address inside a network; did you mean {}?", to_string(prefix),
                    to_string(prefix.network()));
    }
    if (plan.network.contains(prefix) || plan.network6.contains(prefix)) {
        return fail("{} lies inside the mesh's own network, which only members' addresses may use", to_string(prefix));
    }
    if (prefix.ip.is_loopback() || prefix.ip.is_link_local() || prefix.ip.is_multicast()) {
        return fail("{} cannot be routed: it is a loopback, link-local or multicast network", to_string(prefix));
    }
    return {};
}

}  // namespace

Result<> Authority::issue_assignment(Serial owner, const Prefix& prefix, bool assigned) {
    Statement assignment = draft(Kind::subnet);
    assignment.serial = owner;
    assignment.prefix = prefix;
    assignment.assigned = assigned;
    for (const RecordPointer& other : roster_.log()) {
        if (other->kind != Kind::subnet || other->serial != owner || other->prefix != prefix || roster_.is_void(*other))
            continue;
        if (const auto current = check_in_force(assignment.version, other->version); !current) return current;
    }
    return issue(assignment);
}

Result<> Authority::add_subnet(std::string_view name, const Prefix& prefix) {
    const auto member = roster_.named(name);
    if (!member) return fail(member);
    if (const auto assignable = check_assignable(prefix, roster_.plan()); !assignable) return assignable;
    for (const Subnet& subnet : roster_.subnets()) {
        if (subnet.prefix == prefix && subnet.owner == (*member)->address) return {};
    }
    return issue_assignment((*member)->serial, prefix, true);
}

Result<> Authority::remove_subnet(std::string_view name, const Prefix& prefix) {
    const auto member = roster_.named(name);
    if (!member) return fail(member);
    if (std::ranges::count(roster_.assigned_to((*member)->serial), prefix) == 0) {
        return fail("{} does not route {}; \"shoal subnet list\" shows who routes what", (*member)->name,
                    to_string(prefix));
    }
    return issue_assignment((*member)->serial, prefix, false);
}

Result<> Authority::set_policy(ByteView policy) {
    if (policy.size() > max_policy) {
        return fail(
            "the policy takes {} bytes when it is signed, and the limit is {}; use fewer rules, or groups in place of "
            "names",
            policy.size(), max_policy);
    }
    const PolicyState before = roster_.policy();
    if (policy.empty() && before.kind == PolicyState::Kind::none && policy_is_uniform(roster_)) return {};
    Statement statement = draft(Kind::policy);
    statement.policy = before.version;
    if (const auto current = check_in_force(statement.version, before.version); !current) return current;
    for (PolicyPart& part : split_policy(policy)) {
        statement.part = std::move(part);
        if (const auto issued = issue(statement); !issued) return issued;
    }
    return {};
}

}  // namespace shoal::trust

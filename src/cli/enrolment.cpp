#include "cli/enrolment.hpp"

#include <sys/utsname.h>

#include <algorithm>
#include <thread>

#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/doctor/firewall_checks.hpp"
#include "cli/networks.hpp"
#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/mesh/status.hpp"
#include "shoal/os/clock.hpp"
#include "shoal/os/files.hpp"
#include "shoal/store/store.hpp"

namespace shoal::cli {
namespace {

void warn_of_names(const FilePaths& paths) {
    const auto config = daemon::load_config(paths.config(), paths.mesh);
    if (!config || !config->dns.value_or(!paths.own_directory)) return;
    // The helper answers a moment after the daemon is ready.
    Status status;
    for (const Time deadline = os::now() + 2s; os::now() < deadline; std::this_thread::sleep_for(20ms)) {
        status = ask_status(paths).value_or(Status());
        if (status.hosts_problem) break;
        if (!status.dns_problem || status.in_hosts) return;
    }
    note("warning: members' names will not resolve: {}. \"{}\" prints a member's address.",
         status.hosts_problem.value_or(status.dns_problem.value_or("")), paths.command("ip NAME"));
}

}  // namespace

Result<std::string> own_name(const FilePaths& paths, const std::string& given, std::string_view command) {
    if (!given.empty()) return trust::parse_name(given);
    utsname machine{};
    uname(&machine);
    const std::string_view host = machine.nodename;
    std::string label(host.substr(0, host.find('.')));
    std::ranges::replace(label, '_', '-');
    if (auto name = trust::parse_name(label); name && *name != "localhost") return name;
    return fail(R"(this machine's host name, "{}", will not do as a member's name; give one: "{}")", printable(host),
                paths.command(fmt::format("{} NAME", command)));
}

Result<os::Descriptor> lock_as_outsider(const FilePaths& paths) {
    auto lock = store::Store(paths).lock();
    if (!lock || !os::exists(paths.membership())) return lock;
    return fail("this machine has already joined a mesh; run \"{}\" first, or add a second mesh with --mesh NAME",
                paths.command("leave"));
}

Result<> make_folders(const FilePaths& paths) {
    if (const auto made = make_authority_folder(paths); !made) return made;
    return os::make_directories(paths.config_dir, os::Access::everyone);
}

Result<> finish_joining(const FilePaths& paths, bool start, std::string_view verb, const trust::Roster& roster,
                        const trust::Member& self) {
    const trust::AddressPlan& plan = roster.plan();
    note("{} the mesh {} as {}, in the group {}, with the addresses {} and {}.", verb, to_string(plan.network),
         self.name, self.group, to_string(plan.ip(self.address)), to_string(plan.ip6(self.address)));
    const auto local = local_networks();
    if (const LocalNetwork* clash = find_clash(local, plan.network)) {
        note("warning: {}", printable(mesh::describe_clash(plan.network, clash->prefix, clash->interface)));
    }
    if (!start) return {};
    const auto started = bring_up(paths);
    if (started) {
        warn_of_names(paths);
        warn_of_firewall(paths, FirewallScope::all);
        return {};
    }
    return fail("{}\nThe membership is stored; when that is mended, run \"{}\".", started.error().message,
                paths.command("up"));
}

}  // namespace shoal::cli

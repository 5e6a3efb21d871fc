// shoal join: becomes a member, by a token or a grant.
#include "cli/authority_store.hpp"
#include "cli/client.hpp"
#include "cli/commands.hpp"
#include "cli/console.hpp"
#include "cli/enrolment.hpp"
#include "cli/input.hpp"
#include "cli/join_client.hpp"
#include "cli/settings.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/os/files.hpp"
#include "shoal/os/udp_port.hpp"
#include "shoal/store/store.hpp"
#include "shoal/trust/grant.hpp"

namespace shoal::cli {
namespace {

struct JoinOptions : GlobalOptions {
    std::vector<std::string> paste;  ///< In pieces, if the shell has split it.
    std::chrono::seconds timeout = 10s;
    bool no_up = false;
};

/// Members on a LAN find each other on one port, or through the usual one. A named mesh leaves the usual port to the
/// unnamed one.
void adopt_port(const FilePaths& paths, std::uint16_t port) {
    const bool usual = port == mesh::default_port || port == daemon::default_config(paths.mesh).node.port;
    if (usual || os::exists(paths.config()) || !os::UdpPort::open(port, 0)) return;
    const std::string text = fmt::format("# The inviter's port.\nport = {}\n", port);
    const auto written = os::create_file(paths.config(), as_bytes(text), os::Access::everyone);
    if (!written) note("warning: {}", written.error().message);
}

/// The other members will dial this one where its inviter did.
void listen_on(const FilePaths& paths, std::uint16_t port) {
    const auto config = daemon::load_config(paths.config(), paths.mesh);
    if (config && config->node.port == port) return;
    const std::string text = fmt::format("# The port that this machine was invited at.\nport = {}\n", port);
    if (os::create_file(paths.config(), as_bytes(text), os::Access::everyone)) return;
    note("warning: the other members will dial port {}; run \"{}\"", port,
         paths.command(fmt::format("set port {}", port)));
}

/// Where this machine holds the mesh's authority key, the member must pass on all that was signed here before it
/// joined.
Result<> inherit_records(const FilePaths& paths, trust::Roster roster) {
    if (!os::exists(paths.authority_key()) || !os::exists(paths.authority_roster())) return {};
    const auto own = load_authority_roster(paths);
    if (!own) {
        note("warning: {}", own.error().message);
    } else if (own->authority() != roster.authority()) {
        note("warning: changes of membership here use the authority key of another mesh; put it away with \"{}\"",
             paths.command("authority backup FILE --remove"));
    } else {
        roster.absorb(*own);
        return store::Store(paths).save_roster(roster);
    }
    return {};
}

Result<Admitted> admit_by_grant(const FilePaths& paths, ByteView payload) {
    if (!os::exists(paths.member_key())) {
        return fail("this machine has made no request, so the grant is another's; start with \"{}\"",
                    paths.command("request"));
    }
    const auto identity = store::Store(paths).load_identity();
    const auto roster = identity ? trust::open_grant(*identity, payload) : fail(identity);
    if (!roster) return fail(roster);
    return Admitted{*roster};
}

/// The keys are stored first, so that a join that is cut off can be repeated with the same token.
Result<Admitted> admit_by_token(const JoinOptions& options, ByteView payload) {
    const auto token = trust::parse_token(payload);
    if (!token) return fail(token);
    const auto identity = store::Store(options.paths).ensure_identity(crypto::system_random());
    if (!identity) return fail(identity);
    // A mistake in the file is reported when the daemon starts.
    const auto config = daemon::load_config(options.paths.config(), options.paths.mesh).value_or(daemon::Config());
    const auto proxy = daemon::proxy_in_force(config);
    if (!proxy) note("warning: {}", proxy.error().message);
    auto admitted = knock(*token, *identity, proxy.value_or(std::nullopt), options.timeout);
    if (!admitted) return admitted;
    if (token->dialled_port == 0) {
        adopt_port(options.paths, token->port);
    } else {
        listen_on(options.paths, token->dialled_port);
    }
    // The service does not have this command's environment.
    if (admitted->by_proxy && !config.proxy) {
        const auto stored = store_setting(options.paths, "tcp.proxy", {(*proxy)->secret_url()});
        if (stored) note("The proxy {} is stored as tcp.proxy.", to_string((*proxy)->place));
        if (!stored) note("warning: the proxy is not stored as tcp.proxy: {}", stored.error().message);
    }
    return admitted;
}

bool belongs_to(const trust::Paste& paste, const store::Membership& membership) {
    if (paste.kind == trust::PasteKind::grant) {
        const auto granted = trust::open_grant(membership.identity, paste.payload);
        return granted && granted->authority() == membership.roster.authority();
    }
    const auto token = trust::parse_token(paste.payload);
    return token && trust::leads_into(*token, membership.roster);
}

/// Configuration tools run the same command again and again.
Result<> report_joined_before(const FilePaths& paths, const store::Membership& membership) {
    const crypto::VerifyKey& key = membership.identity.signing.public_key();
    const trust::Member* self = membership.roster.find(key);
    if (self == nullptr) return fail("{}", describe(membership.roster.standing(key)));
    note("This machine is already {} in the mesh {}, so nothing is changed.", self->name,
         to_string(membership.roster.plan().network));
    if (!daemon_is_running(paths)) note("Shoal is down; \"{}\" starts it.", paths.command("up"));
    return {};
}

Result<> run_join(const JoinOptions& options) {
    const FilePaths& paths = options.paths;
    const store::Store store(paths);
    const auto paste = read_paste(joined(options.paste, " "));
    if (!paste) return fail(paste);
    if (paste->kind == trust::PasteKind::request) {
        return fail("this is a request; have it signed with \"shoal sign REQUEST NAME\", and join with the grant");
    }
    auto lock = lock_as_outsider(paths);
    if (const auto membership = lock ? fail("none") : store.load(); membership && belongs_to(*paste, *membership))
        return report_joined_before(paths, *membership);
    if (!lock) return fail(lock);
    if (const auto made = make_folders(paths); !made) return made;
    const auto admitted = paste->kind == trust::PasteKind::grant ? admit_by_grant(paths, paste->payload)
                                                                 : admit_by_token(options, paste->payload);
    const auto identity = admitted ? store.load_identity() : fail(admitted);
    if (!identity) return fail(identity);
    const trust::Member& self = *admitted->roster.find(identity->signing.public_key());
    if (const auto inherited = inherit_records(paths, admitted->roster); !inherited) return inherited;
    if (const auto saved = store.save_membership(admitted->roster, self, admitted->ways_in); !saved) return saved;
    *lock = {};
    return finish_joining(options.paths, !options.no_up, "Joined", admitted->roster, self);
}

}  // namespace

Command command::join() {
    const auto options = std::make_shared<JoinOptions>();
    return {
        .name = "join",
        .summary = "Join with a token or a grant, and start",
        .description =
            "Joins a mesh with a token or a grant, which `-` reads from standard input. If this machine is already a "
            "member of that mesh, the command succeeds without changing anything or using up the token. It fails if "
            "the machine has been revoked. If the inviter uses an unusual port and there is no `shoal.toml` yet, it "
            "writes one with that port. It tries [every transport](transports.md), and if the answer came "
            "through the proxy of `https_proxy`, stores that as `tcp.proxy`.",
        .parameters = {{.usage = "TOKEN",
                        .into = &options->paste,
                        .help = "A token, a grant, or - for standard input",
                        .secret = true,
                        .in_pieces = true},
                       {.usage = "--timeout TIME",
                        .into = &options->timeout,
                        .help = "How long to wait for the inviter (default: 10s)",
                        .details = "How long the inviter has to answer, by default `10s`."},
                       parameter::no_up(options->no_up)},
        .run = run_with(options, run_join),
    };
}

}  // namespace shoal::cli

#include "shoal/daemon/control.hpp"

#include <nlohmann/json.hpp>

#include "shoal/base/text.hpp"
#include "shoal/daemon/report.hpp"

namespace shoal::daemon {
namespace {

std::string reply_line(const Result<Json>& result) {
    return to_text(result ? Json{{"result", *result}} : Json{{"error", result.error().message}});
}

std::string text_member(const Json& request, const char* key) {
    const auto found = request.find(key);
    return found != request.end() && found->is_string() ? found->get<std::string>() : "";
}

Result<Json> change_daemon(ControlHost& host, std::string_view command) {
    if (command == "reload") {
        const auto keys = host.reload();
        if (!keys) return fail(keys);
        return Json{{"needs_restart", *keys}};
    }
    if (command == "sync") {
        if (const auto synced = host.reload_roster(); !synced) return fail(synced);
    } else {
        host.stop();
    }
    return Json::object();
}

Result<Json> inspect_daemon(Time now, ControlHost& host, const trust::Roster& roster, const trust::Member& self,
                            std::string_view command) {
    const mesh::Node& node = host.node();
    if (command == "members") return report_members(roster);
    if (command == "subnets") return report_subnets(roster);

    Snapshot snapshot{.landmark = node.router().landmark(self.address.group)};
    if (command == "status" || command == "metrics") {
        snapshot.status = node.status(now);
        snapshot.facts = host.facts();
    }
    if (command == "status") return report_status(roster, self, snapshot);
    snapshot.routes = node.router().routes();
    if (command == "routes") return report_routes(roster, snapshot);
    if (command == "topology") {
        snapshot.topology = node.router().topology();
        return report_topology(roster, self, snapshot);
    }
    if (command == "metrics") {
        snapshot.counters = node.counters();
        return Json(report_metrics(roster, snapshot));
    }
    return fail("the daemon does not know the request \"{}\"; if Shoal was upgraded, restart it",
                printable(command, 40));
}

}  // namespace

Control::Control(ControlHost& host, const trust::Roster& roster, const crypto::VerifyKey& self)
    : host_(host), roster_(roster), self_(self) {}

void Control::handle(Time now, std::string_view request, bool privileged, Reply reply) {
    const Json parsed = Json::parse(request.substr(0, max_control_request), nullptr, false);
    const std::string command = parsed.is_object() ? text_member(parsed, "command") : "";
    if (command.empty()) {
        reply(reply_line(fail(R"(a request is one line of JSON, such as {{"command": "status"}})")));
    } else if (command == "ping" || command == "trace") {
        start_trace(now, text_member(parsed, "name"), command == "trace", std::move(reply));
    } else if (command == "reload" || command == "sync" || command == "stop") {
        reply(reply_line(privileged ? change_daemon(host_, command) : fail("this changes the daemon; run it as root")));
    } else {
        reply(reply_line(inspect_daemon(now, host_, roster_, member_with_key(roster_, self_), command)));
    }
}

void Control::start_trace(Time now, std::string_view name, bool with_hops, Reply reply) {
    // Whatever names a member elsewhere does here too: its address, or its name with the domain.
    const auto ip = Ip::parse(name);
    const auto address = ip ? roster_.plan().address(*ip) : std::nullopt;
    std::string label = to_lower(name);
    if (label.ends_with('.')) label.pop_back();
    const std::string suffix = "." + host_.facts().config.node.domain;
    if (label.ends_with(suffix)) label.resize(label.size() - suffix.size());

    Result<const trust::Member*> target = ip ? fail("no member has the address {}", name) : roster_.named(label);
    if (address && roster_.find(*address) != nullptr) target = roster_.find(*address);
    if (!target) return reply(reply_line(fail(target)));

    const std::uint32_t id = next_trace_++;
    tracing_[id] = std::move(reply);
    (host_.node().*(with_hops ? &mesh::Node::trace : &mesh::Node::ping))(now, id, (*target)->address);
}

void Control::traced(std::uint32_t id, const mesh::Trace& trace) {
    const auto waiting = tracing_.extract(id);
    if (!waiting) return;
    waiting.mapped()(trace.refused ? reply_line(fail("too many pings and traces are running; try again"))
                                   : reply_line(report_trace(roster_, trace)));
}

void Control::abandon_traces() {
    for (const auto& [id, reply] : std::exchange(tracing_, {})) {
        reply(reply_line(fail("this member's address changed meanwhile; try again")));
    }
}

}  // namespace shoal::daemon

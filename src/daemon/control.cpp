#include "shoal/daemon/control.hpp"

#include <nlohmann/json.hpp>

#include "shoal/base/text.hpp"
#include "shoal/daemon/report.hpp"
#include "shoal/os/clock.hpp"

namespace shoal::daemon {
namespace {

/// The node runs a few more than this, which are left to root.
constexpr std::size_t max_unprivileged_traces = 24;
constexpr Duration survey_spacing = 3s;
constexpr std::string_view too_many_traces = "too many pings and traces are running; try again";

std::string reply_line(const Result<Json>& result) {
    return to_text(result ? Json{{"result", *result}} : Json{{"error", result.error().message}});
}

std::string text_member(const Json& request, const char* key) {
    const auto found = request.find(key);
    return found != request.end() && found->is_string() ? found->get<std::string>() : "";
}

std::chrono::seconds span_member(const Json& request, const char* key) {
    const auto found = request.find(key);
    return std::chrono::seconds(found != request.end() && found->is_number_unsigned() ? found->get<std::uint32_t>()
                                                                                      : 0);
}

}  // namespace

Control::Control(ControlHost& host, const trust::Roster& roster, const crypto::VerifyKey& self)
    : host_(host), roster_(roster), self_(self) {}

void Control::handle(mesh::Node& node, Time now, std::string_view request, bool privileged, Reply reply) {
    enum class Privilege : std::uint8_t { anyone, root };
    struct Command {
        std::string_view name;
        Privilege privilege;
        void (Control::*handler)(const Request&);
    };
    static constexpr auto commands = std::to_array<Command>({
        {"status", Privilege::anyone, &Control::status},
        {"members", Privilege::anyone, &Control::members},
        {"presence", Privilege::anyone, &Control::presence},
        {"subnets", Privilege::anyone, &Control::subnets},
        {"routes", Privilege::anyone, &Control::routes},
        {"topology", Privilege::anyone, &Control::topology},
        {"metrics", Privilege::anyone, &Control::metrics},
        {"ping", Privilege::anyone, &Control::ping},
        {"trace", Privilege::anyone, &Control::trace},
        {"reload", Privilege::root, &Control::reload},
        {"sync", Privilege::root, &Control::sync},
        {"portal", Privilege::root, &Control::portal},
        {"stop", Privilege::root, &Control::stop},
    });

    const Json parsed = Json::parse(request.substr(0, max_control_request), nullptr, false);
    const std::string name = parsed.is_object() ? text_member(parsed, "command") : "";
    const auto* command = std::ranges::find(commands, name, &Command::name);
    if (name.empty()) {
        reply(reply_line(fail(R"(a request is one line of JSON, such as {{"command": "status"}})")));
    } else if (command == commands.end()) {
        reply(reply_line(fail("the daemon does not know the request \"{}\"; if Shoal was upgraded, restart it",
                              printable(name, 40))));
    } else if (command->privilege == Privilege::root && !privileged) {
        reply(reply_line(fail("this changes the daemon; run it as root")));
    } else {
        (this->*command->handler)(
            {node, now, text_member(parsed, "name"), span_member(parsed, "seconds"), privileged, std::move(reply)});
    }
}

void Control::status(const Request& request) {
    const trust::Member self = member_with_key(roster_, self_);
    const Snapshot snapshot{.status = request.node.status(request.now),
                            .landmark = request.node.router().landmark(self.address.group),
                            .facts = host_.facts()};
    request.reply(reply_line(to_json(report_status(roster_, self, snapshot))));
}

void Control::members(const Request& request) {
    request.reply(reply_line(report_members(roster_)));
}

void Control::presence(const Request& request) {
    // A survey costs every member a message, so other users cannot have one follow another.
    if (!request.privileged &&
        (request.now - surveyed_ < survey_spacing || surveying_.size() >= max_unprivileged_traces))
        return request.reply(
            reply_line(report_presence(roster_, request.node.sightings(request.now), os::wall_time())));
    surveying_.push_back(request.reply);
    request.node.survey(request.now);
}

void Control::surveyed(const mesh::Node& node, Time now) {
    surveyed_ = now;
    const std::string line = reply_line(report_presence(roster_, node.sightings(now), os::wall_time()));
    for (const Reply& reply : std::exchange(surveying_, {})) reply(line);
}

void Control::subnets(const Request& request) {
    request.reply(reply_line(report_subnets(roster_)));
}

void Control::routes(const Request& request) {
    request.reply(reply_line(report_routes(roster_, {.routes = request.node.router().routes()})));
}

void Control::topology(const Request& request) {
    const trust::Member self = member_with_key(roster_, self_);
    const routing::Router& router = request.node.router();
    const Snapshot snapshot{
        .routes = router.routes(), .topology = router.topology(), .landmark = router.landmark(self.address.group)};
    request.reply(reply_line(report_topology(roster_, self, snapshot)));
    if (router.upstream()) request.node.want_view(request.now);
}

void Control::metrics(const Request& request) {
    const mesh::Node& node = request.node;
    Snapshot snapshot{.status = node.status(request.now),
                      .routes = node.router().routes(),
                      .counters = node.counters(),
                      .facts = host_.facts()};
    snapshot.counters.push_back({.name = "traces_refused", .value = traces_refused_});
    request.reply(reply_line(Json(report_metrics(roster_, snapshot))));
}

void Control::ping(const Request& request) {
    start_trace(request, false);
}

void Control::trace(const Request& request) {
    start_trace(request, true);
}

void Control::reload(const Request& request) {
    host_.reload([reply = request.reply](const Result<std::vector<std::string>>& keys) {
        reply(keys ? reply_line(Json{{"needs_restart", *keys}}) : reply_line(fail(keys)));
    });
}

void Control::sync(const Request& request) {
    host_.reload_roster([reply = request.reply](const Result<>& synced) {
        reply(synced ? reply_line(Json::object()) : reply_line(fail(synced)));
    });
}

void Control::portal(const Request& request) {
    const auto paused = host_.pause_exit(request.span);
    request.reply(paused ? reply_line(Json::object()) : reply_line(fail(paused)));
}

void Control::stop(const Request& request) {
    host_.stop();
    request.reply(reply_line(Json::object()));
}

void Control::start_trace(const Request& request, bool with_hops) {
    const auto& [node, now, name, span, privileged, reply] = request;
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

    if (!privileged && tracing_.size() >= max_unprivileged_traces) {
        ++traces_refused_;
        return reply(reply_line(fail("{}", too_many_traces)));
    }

    const std::uint32_t id = next_trace_++;
    tracing_[id] = reply;
    (node.*(with_hops ? &mesh::Node::trace : &mesh::Node::ping))(now, id, (*target)->address);
}

void Control::traced(std::uint32_t id, const mesh::Trace& trace) {
    const auto waiting = tracing_.extract(id);
    if (!waiting) return;
    waiting.mapped()(trace.refused ? reply_line(fail("{}", too_many_traces))
                                   : reply_line(report_trace(roster_, trace)));
}

void Control::abandon_traces() {
    const std::string line = reply_line(fail("this member's address changed meanwhile; try again"));
    for (const auto& [id, reply] : std::exchange(tracing_, {})) reply(line);
    for (const Reply& reply : std::exchange(surveying_, {})) reply(line);
}

}  // namespace shoal::daemon

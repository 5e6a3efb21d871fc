// UPnP's Internet Gateway Device, versions 1 and 2. libminiupnpc reads the XML.
#include <miniupnpc/miniupnpc.h>
#include <miniupnpc/upnpreplyparse.h>

#include <algorithm>

#include "host/port_mapping/http.hpp"
#include "host/port_mapping/request.hpp"
#include "shoal/base/stable_hash.hpp"
#include "shoal/base/text.hpp"

namespace shoal::host {
namespace {

constexpr std::array<std::string_view, 3> connection_services{"urn:schemas-upnp-org:service:WANIPConnection:1",
                                                              "urn:schemas-upnp-org:service:WANIPConnection:2",
                                                              "urn:schemas-upnp-org:service:WANPPPConnection:1"};
constexpr std::string_view action_failed = "501";
constexpr unsigned ports_to_try = 4;

/// The library's parser looks a few bytes past the length that it is told.
std::string padded_xml(const std::string& xml) {
    return xml + std::string(16, '\0');
}

std::string xml_value(const std::string& xml, const char* name) {
    NameValueParserData values{};
    ParseNameValue(padded_xml(xml).data(), static_cast<int>(xml.size()), &values);
    const char* found = GetValueFromNameValueList(&values, name);
    std::string value = found != nullptr ? found : "";
    ClearNameValueList(&values);
    return value;
}

/// UPnP Device Architecture 1.1, section 1.3.2. A device of version 2 answers for version 1 too.
asio::awaitable<GatewayAnswer<HttpUrl>> find_description(GatewayClient& client) {
    // It names the group even where it is sent to the gateway alone, as libupnp ignores any other.
    const Endpoint group{Ip::v4(0xeffffffa), 1900};
    const std::string search = fmt::format(
        "M-SEARCH * HTTP/1.1\r\nHOST: {}\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\n"
        "ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\n\r\n",
        to_string(group));
    std::string location;
    const GatewayClient::Take take = [&](ByteView datagram) {
        location = ssdp_location(as_text(datagram));
        return !location.empty();
    };
    const auto asked = co_await client.search(group, search, take);
    if (!asked) co_return std::unexpected(asked.error());
    if (const auto url = url_on_gateway(location)) co_return *url;
    co_return mapping_refusal("the description has no usable URL");
}

std::unexpected<MappingFailure> http_failure(const HttpResponse& response) {
    return no_answer(fmt::format("HTTP status {}", response.status));
}

/// A router may list both an IP and a PPP connection, of which one is in use.
GatewayAnswer<std::vector<UpnpService>> read_services(const HttpResponse& description, const HttpUrl& location) {
    if (description.status != 200) return http_failure(description);
    IGDdatas device{};
    parserootdesc(padded_xml(description.body).data(), static_cast<int>(description.body.size()), &device);
    const auto base = device.urlbase[0] == '\0' ? location : url_on_gateway(device.urlbase);
    std::vector<UpnpService> services;
    for (const IGDdatas_service* service : {&device.first, &device.second}) {
        if (std::ranges::count(connection_services, std::string_view(service->servicetype)) == 0) continue;
        const auto control = url_on_gateway(service->controlurl, base);
        if (!control) return mapping_refusal("the control URL is unusable");
        services.push_back({control->port, control->path, service->servicetype});
    }
    if (services.empty()) return mapping_refusal("the router describes no Internet connection");
    return services;
}

/// Says whether the router has said no, as against nothing at all.
template <typename Value>
bool is_refused(const GatewayAnswer<Value>& answer) {
    return !answer && answer.error().is_answer();
}

}  // namespace

/// The actions of one service. Each gives the XML of its answer.
class UpnpConnection {
public:
    using Reply = GatewayAnswer<std::string>;

    UpnpConnection(GatewayClient& client, const MappingRequest& request, const UpnpService& service)
        : client_(client), request_(request), service_(service) {}

    /// Routers disagree on which error means what, so a refusal is not interpreted. It only leads to the next try.
    asio::awaitable<MappingOutcome> map(std::chrono::seconds lifetime) {
        const auto outside = co_await outside_address();
        if (!outside) co_return std::unexpected(outside.error());
        for (unsigned tries = 1;; ++tries) {
            const std::uint16_t port = tries == 1 ? request_.wanted_port() : other_port(tries);
            const Reply reply = co_await claim(port, lifetime);
            if (reply) co_return PortMapping{MappingProtocol::upnp, {*outside, port}, lifetime, {}, service_};
            if (!is_refused(reply) || tries == ports_to_try) co_return std::unexpected(reply.error());
        }
    }

    asio::awaitable<Reply> remove(std::uint16_t port) { return call("DeletePortMapping", name_mapping(port)); }

private:
    asio::awaitable<GatewayAnswer<Ip>> outside_address() {
        const Reply reply = co_await call("GetExternalIPAddress", std::string());
        // A router that is offline gives an empty address, or says that the action failed.
        if (!reply && reply.error().why != describe_error(action_failed)) co_return std::unexpected(reply.error());
        const auto outside = Ip::parse(xml_value(reply.value_or(""), "NewExternalIPAddress"));
        if (!outside) co_return no_public_address();
        if (const auto usable = check_outside_address(*outside); !usable) co_return std::unexpected(usable.error());
        co_return *outside;
    }

    /// Some routers take a renewal for a conflict. Then the mapping is made anew, or left as it is if it must be.
    asio::awaitable<Reply> claim(std::uint16_t port, std::chrono::seconds lifetime) {
        const Reply added = co_await add(port, lifetime);
        if (!is_refused(added)) co_return added;
        const Reply entry = co_await call("GetSpecificPortMappingEntry", name_mapping(port));
        if (!entry && !is_refused(entry)) co_return entry;
        // Where the router does not say whose it is, the port that is held counts as this machine's.
        const bool ours = entry ? is_ours(*entry) : request_.held && request_.held->outside.port == port;
        if (!ours) co_return added;
        const Reply removed = co_await remove(port);
        if (is_refused(removed) && entry) co_return entry;
        co_return co_await add(port, lifetime);
    }

    /// For good if it cannot be for a time.
    asio::awaitable<Reply> add(std::uint16_t port, std::chrono::seconds lifetime) {
        const Reply timed = co_await call("AddPortMapping", describe_mapping(port, lifetime));
        if (!is_refused(timed)) co_return timed;
        co_return co_await call("AddPortMapping", describe_mapping(port, 0s));
    }

    asio::awaitable<Reply> call(const char* action, std::string arguments) {
        const HttpUrl url{service_.port, service_.path};
        const std::string name = fmt::format("{}#{}", service_.type, action);
        const std::string envelope =
            fmt::format(R"(<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" )"
                        R"(s:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/"><s:Body>)"
                        R"(<u:{0} xmlns:u="{1}">{2}</u:{0}></s:Body></s:Envelope>)",
                        action, service_.type, arguments);
        const auto response = co_await ask_http(client_, url, name, envelope);
        if (!response) co_return std::unexpected(response.error());
        if (response->status == 200) co_return response->body;
        // Without a code it is the web server that has failed, and the service has not spoken.
        const std::string code = xml_value(response->body, "errorCode");
        if (code.empty()) co_return http_failure(*response);
        co_return mapping_refusal(describe_error(code));
    }

    static std::string describe_error(std::string_view code) { return "error " + printable(code, 8); }

    static std::string name_mapping(std::uint16_t port) {
        return fmt::format(
            "<NewRemoteHost></NewRemoteHost><NewExternalPort>{}</NewExternalPort><NewProtocol>UDP</NewProtocol>", port);
    }

    [[nodiscard]] std::string describe_mapping(std::uint16_t port, std::chrono::seconds lease) const {
        return fmt::format(
            "{}<NewInternalPort>{}</NewInternalPort><NewInternalClient>{}</NewInternalClient>"
            "<NewEnabled>1</NewEnabled><NewPortMappingDescription>Shoal</NewPortMappingDescription>"
            "<NewLeaseDuration>{}</NewLeaseDuration>",
            name_mapping(port), request_.port, to_string(request_.gateway.local), lease.count());
    }

    [[nodiscard]] bool is_ours(const std::string& entry) const {
        return Ip::parse(xml_value(entry, "NewInternalClient")) == request_.gateway.local &&
               xml_value(entry, "NewInternalPort") == std::to_string(request_.port);
    }

    /// One of the dynamic ports, from 49152 up. Each run tries the same, and so finds what a crash has left behind.
    [[nodiscard]] std::uint16_t other_port(unsigned tries) const {
        const std::string seed = fmt::format("{} {} {}", tries, to_string(request_.gateway.local), request_.port);
        return static_cast<std::uint16_t>(stable_hash(seed) | 0xc000U);
    }

    GatewayClient& client_;
    const MappingRequest& request_;
    const UpnpService& service_;
};

asio::awaitable<MappingOutcome> map_by_upnp(GatewayClient& client, const MappingRequest& request,
                                            std::chrono::seconds lifetime) {
    if (lifetime == 0s && request.held) {
        UpnpConnection connection(client, request, request.held->service);
        const auto removed = co_await connection.remove(request.held->outside.port);
        if (!removed) co_return std::unexpected(removed.error());
        co_return *request.held;
    }
    // The search is repeated for each renewal, as a router that restarts may listen on another port.
    const auto location = co_await find_description(client);
    if (!location) co_return std::unexpected(location.error());
    const auto description = co_await ask_http(client, *location, std::string(), std::string());
    if (!description) co_return std::unexpected(description.error());
    const auto services = read_services(*description, *location);
    if (!services) co_return std::unexpected(services.error());
    std::optional<MappingOutcome> failure;
    for (const UpnpService& service : *services) {
        UpnpConnection connection(client, request, service);
        const MappingOutcome outcome = co_await connection.map(lifetime);
        if (outcome || outcome.error().cause == MappingFailure::Cause::carrier_nat) co_return outcome;
        // The one that has not answered may be the one in use.
        if (!failure || is_refused(*failure)) failure = outcome;
    }
    co_return failure.value_or(no_answer());
}

}  // namespace shoal::host

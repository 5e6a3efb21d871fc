// UPnP's Internet Gateway Device, versions 1 and 2. libminiupnpc reads the XML.
#include <miniupnpc/miniupnpc.h>
#include <miniupnpc/upnpreplyparse.h>

#include <algorithm>

#include "host/port_mapping/http.hpp"
#include "shoal/base/text.hpp"
#include "shoal/os/clock.hpp"

namespace shoal::host {
namespace {

constexpr std::uint16_t ssdp_port = 1900;
constexpr std::array<std::string_view, 3> connection_services{"urn:schemas-upnp-org:service:WANIPConnection:1",
                                                              "urn:schemas-upnp-org:service:WANIPConnection:2",
                                                              "urn:schemas-upnp-org:service:WANPPPConnection:1"};
constexpr std::string_view action_failed = "501";
constexpr std::string_view port_is_taken = "718";
constexpr std::string_view only_permanent_leases = "725";
constexpr std::size_t upnp_tries = 4;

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

/// By a unicast search (UPnP Device Architecture 1.1, section 1.3.2). A device of version 2 answers for version 1 too.
std::expected<HttpUrl, MappingFailure> find_description(const MappingRequest& request) {
    auto socket = request.open(os::ClientSocket::Kind::udp_any_port, ssdp_port);
    if (!socket) return mapping_failure(socket.error().message);
    const std::string search = fmt::format(
        "M-SEARCH * HTTP/1.1\r\nHOST: {}:{}\r\nMAN: \"ssdp:discover\"\r\nMX: 1\r\n"
        "ST: urn:schemas-upnp-org:device:InternetGatewayDevice:1\r\n\r\n",
        to_string(request.gateway.ip), ssdp_port);
    for (const Duration wait : gateway_waits) {
        if (!socket->send(as_bytes(search))) break;
        const Time until = os::now() + wait;
        while (const auto datagram = socket->receive(until)) {
            const std::string_view location = http_header(as_text(*datagram), "location");
            if (location.empty()) continue;
            if (auto url = url_on_gateway(location, request.gateway.ip)) return std::move(*url);
            return mapping_failure("the description is not on the router");
        }
    }
    return mapping_failure();
}

/// A router may list both an IP and a PPP connection, of which one is in use.
Result<std::vector<UpnpService>> find_services(const MappingRequest& request, const HttpUrl& location) {
    const auto response = ask_http(request, location);
    if (!response) return fail(response);
    IGDdatas device{};
    parserootdesc(padded_xml(response->body).data(), static_cast<int>(response->body.size()), &device);
    const auto base = device.urlbase[0] == '\0' ? location : url_on_gateway(device.urlbase, request.gateway.ip);
    std::vector<UpnpService> services;
    for (const IGDdatas_service* service : {&device.first, &device.second}) {
        if (std::ranges::count(connection_services, std::string_view(service->servicetype)) == 0) continue;
        const auto control = url_on_gateway(service->controlurl, request.gateway.ip, base);
        if (!control) return fail("the control URL is not on the router");
        services.push_back({control->port, control->path, service->servicetype});
    }
    if (services.empty()) return fail("the router describes no Internet connection");
    return services;
}

Result<HttpResponse> call_action(const MappingRequest& request, const UpnpService& service, std::string_view action,
                                 std::string_view arguments = {}) {
    return ask_http(
        request, {service.port, service.path},
        fmt::format("Content-Type: text/xml; charset=\"utf-8\"\r\nSOAPAction: \"{}#{}\"\r\n", service.type, action),
        fmt::format(R"(<?xml version="1.0"?><s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/" )"
                    R"(s:encodingStyle="http://schemas.xmlsoap.org/soap/encoding/"><s:Body>)"
                    R"(<u:{0} xmlns:u="{1}">{2}</u:{0}></s:Body></s:Envelope>)",
                    action, service.type, arguments));
}

std::string name_mapping(std::uint16_t outside_port) {
    return fmt::format(
        "<NewRemoteHost></NewRemoteHost><NewExternalPort>{}</NewExternalPort><NewProtocol>UDP</NewProtocol>",
        outside_port);
}

std::unexpected<MappingFailure> upnp_refusal(const std::string& error) {
    return mapping_failure(error.empty() ? "the router refuses" : "error " + printable(error, 8));
}

MappingOutcome add_mapping(const MappingRequest& request, const UpnpService& service, std::chrono::seconds lifetime) {
    const auto address = call_action(request, service, "GetExternalIPAddress");
    if (!address) return mapping_failure(address.error().message);
    // A router that is offline gives an empty address, or says that the action failed. Any other error is a refusal.
    std::string error = xml_value(address->body, "errorCode");
    if (address->status != 200 && error != action_failed) return upnp_refusal(error);
    const auto outside = Ip::parse(xml_value(address->body, "NewExternalIPAddress"));
    if (!outside) return no_public_address();
    if (const auto usable = check_outside_address(*outside); !usable) return std::unexpected(usable.error());

    std::uint16_t port = request.wanted_port();
    std::chrono::seconds lease = lifetime;
    for (std::size_t tries = 0; tries < upnp_tries; ++tries) {
        const auto response = call_action(
            request, service, "AddPortMapping",
            fmt::format("{}<NewInternalPort>{}</NewInternalPort><NewInternalClient>{}</NewInternalClient>"
                        "<NewEnabled>1</NewEnabled><NewPortMappingDescription>Shoal</NewPortMappingDescription>"
                        "<NewLeaseDuration>{}</NewLeaseDuration>",
                        name_mapping(port), request.port, to_string(request.gateway.local), lease.count()));
        if (!response) return mapping_failure(response.error().message);
        if (response->status == 200) return PortMapping{MappingProtocol::upnp, {*outside, port}, lifetime, {}, service};
        error = xml_value(response->body, "errorCode");
        if (error == only_permanent_leases) {
            lease = 0s;
        } else if (error == port_is_taken) {
            // One of the dynamic ports, from 49152 up.
            port = load_be<std::uint16_t>(&request.nonce.at(2 * tries)) | 0xc000U;
        } else {
            break;
        }
    }
    return upnp_refusal(error);
}

}  // namespace

MappingOutcome map_by_upnp(const MappingRequest& request, std::chrono::seconds lifetime) {
    if (lifetime == 0s && request.held) {
        const auto response =
            call_action(request, request.held->service, "DeletePortMapping", name_mapping(request.held->outside.port));
        return response ? MappingOutcome(*request.held) : mapping_failure(response.error().message);
    }
    // The search is repeated for each renewal, as a router that restarts may listen on another port.
    const auto location = find_description(request);
    if (!location) return std::unexpected(location.error());
    const auto services = find_services(request, *location);
    if (!services) return mapping_failure(services.error().message);
    MappingOutcome outcome = mapping_failure();
    for (const UpnpService& service : *services) {
        outcome = add_mapping(request, service, lifetime);
        if (outcome || outcome.error().cause == MappingFailure::Cause::carrier_nat) break;
    }
    return outcome;
}

}  // namespace shoal::host

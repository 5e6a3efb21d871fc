#include "os/netlink.hpp"

#include <cerrno>
#include <memory>

namespace shoal::os::netlink {
namespace {

/// An acknowledgement and the end of a dump both begin with an error code. libmnl alone would ignore a dump's.
int take_verdict(const nlmsghdr* message, void* /*receiver*/) {
    int code = 0;
    if (mnl_nlmsg_get_payload_len(message) >= sizeof code) {
        std::memcpy(&code, mnl_nlmsg_get_payload(message), sizeof code);
    }
    if (code >= 0) return MNL_CB_STOP;
    errno = -code;
    return MNL_CB_ERROR;
}

}  // namespace

ssize_t receive(int socket, Bytes& buffer) {
    // The kernel fills a dump's datagrams up to the size that it is read with, and its documentation advises this one.
    constexpr std::size_t usual_size = 32768;
    buffer.resize(std::max(buffer.size(), usual_size));
    const ssize_t size = recv(socket, buffer.data(), buffer.size(), MSG_PEEK | MSG_TRUNC);
    if (size < 0) return size;
    buffer.resize(std::max(buffer.size(), static_cast<std::size_t>(size)));
    return recv(socket, buffer.data(), buffer.size(), 0);
}

bool read_notifications(int socket, mnl_cb_t each, void* data) {
    // Bounds one turn of the loop during a storm of changes.
    constexpr int most_reads = 64;
    Bytes buffer;
    for (int read = 0; read < most_reads; ++read) {
        const ssize_t size = receive(socket, buffer);
        if (size < 0) return errno != ENOBUFS;
        mnl_cb_run(buffer.data(), static_cast<std::size_t>(size), 0, 0, each, data);
    }
    return true;
}

int Request::send(std::function<void(const nlmsghdr&)> each, int bus) {
    // A socket for each request: nothing that an interrupted dump left behind can be taken for the next answer.
    const std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket(mnl_socket_open2(bus, SOCK_CLOEXEC),
                                                                   mnl_socket_close);
    if (!socket) return errno;
    // Only then does the kernel apply a dump's filter.
    int strict = 1;
    if (bus == NETLINK_ROUTE && message_->nlmsg_type == RTM_GETROUTE)
        mnl_socket_setsockopt(socket.get(), NETLINK_GET_STRICT_CHK, &strict, sizeof strict);
    if (mnl_socket_sendto(socket.get(), message_, message_->nlmsg_len) < 0) return errno;

    const mnl_cb_t deliver = [](const nlmsghdr* message, void* receiver) {
        if (const auto& call = *static_cast<decltype(each)*>(receiver)) call(*message);
        return MNL_CB_OK;
    };
    std::array<mnl_cb_t, NLMSG_DONE + 1> endings{};
    endings[NLMSG_ERROR] = endings[NLMSG_DONE] = take_verdict;
    Bytes buffer;
    for (int state = MNL_CB_OK; state != MNL_CB_STOP;) {
        const ssize_t size = receive(mnl_socket_get_fd(socket.get()), buffer);
        if (size < 0) return errno;
        state = mnl_cb_run2(buffer.data(), static_cast<std::size_t>(size), 0, 0, deliver, &each, endings.data(),
                            endings.size());
        if (state == MNL_CB_ERROR) return errno;
    }
    return 0;
}

Attributes::Attributes(const nlmsghdr& message, std::size_t header_size)
    : Attributes(ByteView(static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload_offset(&message, header_size)),
                          static_cast<const std::uint8_t*>(mnl_nlmsg_get_payload_tail(&message)))) {}

Attributes::Attributes(ByteView payload) {
    const mnl_attr_cb_t keep = [](const nlattr* attribute, void* table) {
        auto& found = *static_cast<decltype(found_)*>(table);
        if (const std::size_t type = mnl_attr_get_type(attribute); type < found.size()) {
            found[type] = {static_cast<const std::uint8_t*>(mnl_attr_get_payload(attribute)),
                           mnl_attr_get_payload_len(attribute)};
        }
        return MNL_CB_OK;
    };
    if (!payload.empty()) mnl_attr_parse_payload(payload.data(), payload.size(), keep, &found_);
}

std::string Attributes::text(std::size_t type) const {
    const std::string_view terminated = as_text(found_[type]);
    return std::string(terminated.substr(0, terminated.find('\0')));
}

Ip Attributes::ip(std::size_t type, int family) const {
    if (found_[type].size() == 4 || found_[type].size() == 16) return Ip::from(found_[type]);
    return family == AF_INET ? Ip::v4(0) : Ip{};
}

}  // namespace shoal::os::netlink

#include "netlink.hpp"

#include <cerrno>
#include <memory>

namespace shoal::os::netlink {

int Request::send(std::function<void(const nlmsghdr&)> each) {
    // A socket for each request: nothing that an interrupted dump left behind can be taken for the next answer.
    const std::unique_ptr<mnl_socket, int (*)(mnl_socket*)> socket(mnl_socket_open2(NETLINK_ROUTE, SOCK_CLOEXEC),
                                                                   mnl_socket_close);
    if (!socket || mnl_socket_sendto(socket.get(), message_, message_->nlmsg_len) < 0) return errno;

    const mnl_cb_t deliver = [](const nlmsghdr* message, void* receiver) {
        if (const auto& call = *static_cast<decltype(each)*>(receiver)) call(*message);
        return MNL_CB_OK;
    };
    alignas(nlmsghdr) Buffer buffer;
    for (int state = MNL_CB_OK; state != MNL_CB_STOP;) {
        const ssize_t size = mnl_socket_recvfrom(socket.get(), buffer.data(), buffer.size());
        if (size < 0) return errno;
        state = mnl_cb_run(buffer.data(), static_cast<std::size_t>(size), 0, 0, deliver, &each);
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

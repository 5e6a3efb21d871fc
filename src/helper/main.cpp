// shoal-helper. systemd starts one, as root, for each daemon that connects, with the connection as standard input.
#include <sys/socket.h>

#include <csignal>
#include <cstdio>
#include <exception>

#include "shoal/helper/protocol.hpp"
#include "shoal/os/stream.hpp"

int main() try {
    const shoal::os::Descriptor socket(STDIN_FILENO);
    const auto user = shoal::os::peer_user(socket.get());
    if (!user) {
        std::fputs("shoal-helper: standard input is not a connection; shoal-helper.socket starts this program\n",
                   stderr);
        return 2;
    }
    // Being stopped then looks like the daemon hanging up, after which its names are taken out of /etc/hosts.
    std::signal(SIGTERM, [](int) { shutdown(STDIN_FILENO, SHUT_RD); });
    shoal::helper::serve(socket, *user);
    return 0;
} catch (const std::exception& error) {
    std::fprintf(stderr, "shoal-helper: %s\n", error.what());
    return 1;
}

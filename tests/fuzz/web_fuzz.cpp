// What a caller may send to the listeners that speak HTTP and WebSocket, and what a proxy may answer. On loopback.
#include <sys/socket.h>

#include <cstdlib>

#include "shoal/os/asio.hpp"
#include "shoal/transport/framing.hpp"
#include "shoal/transport/streams.hpp"

namespace {

using namespace shoal;
using namespace shoal::transport;

const Ip loopback = Ip::v4(0x7f000001);

struct Ends final : Receiver {
    static std::vector<Listener> listeners() {
        std::vector<Listener> both;
        for (const auto kind : {Listener::Kind::behind_proxy, Listener::Kind::tcp_or_tls})
            both.push_back({os::listen_tcp({loopback}, 0).value(), kind});
        return both;
    }

    void handle_datagrams(std::span<const Datagram> datagrams) override {
        for (const Datagram& datagram : datagrams) {
            if (datagram.bytes.empty() || datagram.bytes.size() > max_frame) std::abort();
            if (datagram.path.origin != Origin::forwarded) std::abort();
        }
    }
    [[nodiscard]] bool uses(const Path& /*path*/) const override { return false; }

    /// Sends it in pieces, and hangs up. The connection must then go.
    void feed(const os::Descriptor& socket, ByteView bytes, std::size_t step) {
        for (; !bytes.empty(); bytes = bytes.subspan(std::min(step, bytes.size()))) {
            os::write_some(socket, bytes.first(std::min(step, bytes.size())));
            loop.poll();
        }
        shutdown(socket.get(), SHUT_WR);
        loop.poll();
        while (streams.size() != 0) loop.run_one();
        if (streams.counters().closed_idle != 0) std::abort();
    }

    os::Loop loop;
    os::Dialler dialler = os::Dialler::open(0).value();
    Streams streams{loop, *this, dialler, listeners()};
    os::Descriptor proxy = os::listen_tcp({loopback}, 0).value();
};

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (size < 2) return 0;
    // It is never destroyed, as the handlers' memory goes before any static object does.
    static Ends& ends = *new Ends;
    const ByteView bytes(data + 2, size - 2);
    const std::size_t step = data[1] + 1U;
    if (const unsigned listener = data[0] % 3U; listener < 2) {
        const Path path{{loopback, ends.streams.ports()[os::Dialler::port_count + listener]}};
        ends.feed(ends.dialler.dial_from_any_port(path), bytes, step);
        return 0;
    }
    ends.streams.set_proxy(std::nullopt);
    ends.streams.set_proxy(Proxy{{{"proxy", 1}}, {os::local_endpoint(ends.proxy.get())}});
    Bytes datagram{1};
    const Path path{.remote = {{}, 443}, .transport = Transport::wss, .name = {"vps.test", "/"}};
    ends.streams.send(os::now(), std::array{Datagram{path, datagram}}, {});
    os::Descriptor accepted;
    while (!accepted && ends.streams.size() != 0) accepted = os::Descriptor(accept(ends.proxy.get(), nullptr, nullptr));
    ends.feed(accepted, bytes, step);
    return 0;
}

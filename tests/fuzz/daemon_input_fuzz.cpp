// The configuration file, and the byte stream of a TCP link.
#include <algorithm>
#include <cstdlib>

#include "shoal/base/text.hpp"
#include "shoal/daemon/config.hpp"
#include "shoal/transport/framing.hpp"

namespace {

using namespace shoal;
using namespace shoal::daemon;

void read_as_config(ByteView contents) {
    const auto config = parse_config(contents, "shoal.toml");
    if (!config) {
        const std::string& message = config.error().message;
        if (!message.starts_with("shoal.toml:") || printable(message, message.size()) != message) std::abort();
        return;
    }
    for (const WayIn& peer : config->peers) {
        if (WayIn::parse(to_string(peer), 1).value_or(WayIn{}) != peer) std::abort();
    }
    if (auto proxy = config->proxy.value_or(std::nullopt)) {
        if (HttpProxy::parse(proxy->secret_url()).value_or(HttpProxy{}) != *proxy) std::abort();
        proxy->exceptions = as_text(contents);
        for (const WayIn& peer : config->peers) std::ignore = proxy->serves(peer.place.host);
    }
}

/// The frames, framed again, must be the start of the stream.
void read_as_stream(ByteView stream, std::size_t step) {
    transport::FrameReader reader;
    Bytes buffer(2 + transport::max_frame + step);
    Bytes again;
    for (std::size_t at = 0; at < stream.size(); at += step) {
        const ByteView piece = stream.subspan(at, std::min(step, stream.size() - at));
        std::ranges::copy(piece, reader.prepare(buffer).begin());
        std::vector<MutableBytes> frames;
        if (!reader.split(buffer, piece.size(), frames)) break;
        transport::FrameQueue queue;
        for (const ByteView frame : frames) queue.push(frame, false);
        std::ranges::copy(queue.front(), std::back_inserter(again));
    }
    if (!as_text(stream).starts_with(as_text(again))) std::abort();
}

}  // namespace

extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size) {
    if (size == 0) return 0;
    const ByteView rest(data + 1, size - 1);
    if (data[0] < 0x80) {
        read_as_config(rest);
    } else {
        read_as_stream(rest, data[0] - 0x7fU);
    }
    return 0;
}

// One connection. This class turns datagrams into bytes and back, and a transport only moves those bytes.
#pragma once

#include "shoal/os/asio.hpp"
#include "shoal/transport/framing.hpp"
#include "shoal/transport/streams.hpp"

namespace shoal::transport {

using TcpSocket = asio::basic_stream_socket<asio::ip::tcp, os::Loop::executor_type>;

/// Each pending handler holds a share of its stream, and does nothing once that is `closed`.
class Stream : public std::enable_shared_from_this<Stream> {
public:
    Stream(Streams& table, const Path& path) : table_(&table), path_(path) {}
    virtual ~Stream() = default;

    virtual void start() = 0;
    /// False if it was dropped.
    bool push(Time now, ByteView datagram, bool control) { return queue_.push(datagram, control, now); }
    /// True if what has been pushed needs a call of `flush`, which is then taken to follow.
    bool claim_flush() { return !std::exchange(flushing_, true); }
    /// Writes until `unsent` is empty.
    virtual void flush() = 0;
    /// Only the table calls this.
    void close();

    [[nodiscard]] bool closed() const { return table_ == nullptr; }
    /// False during a handshake, which no link's use may prolong.
    [[nodiscard]] virtual bool is_open() const { return true; }
    [[nodiscard]] virtual bool is_proxied() const { return false; }
    [[nodiscard]] const Path& path() const { return path_; }
    /// The two ends of the TCP connection.
    [[nodiscard]] const Egress& route() const { return route_; }

protected:
    virtual void close_socket() = 0;

    /// Where the next bytes are to be put. It lasts only for this turn of the loop.
    MutableBytes space();
    /// Hands on the datagrams that are now whole. What is sent in answer may close this stream.
    void received(std::size_t count);
    /// It lasts until `sent`.
    ByteView unsent();
    void sent(std::size_t count) { queue_.pop(count); }
    /// Has the table close this stream, and forget it.
    void end();
    void end_as_malformed();
    void note_failure(std::string why) { table_->note_failure(path_, std::move(why)); }
    /// Ends this stream, whose socket `next` has taken. `first` has been read from it already.
    void give_way_to(const std::shared_ptr<Stream>& next, ByteView first = {});
    Streams& table() { return *table_; }
    Streams::Counters& counters() { return table_->counters_; }
    void set_route(TcpSocket& socket, const Ip& remote) {
        route_ = {remote, os::local_endpoint(socket.native_handle()).ip};
    }

    template <typename Self>
    std::shared_ptr<Self> share(Self* /*self*/) {
        return std::static_pointer_cast<Self>(shared_from_this());
    }

private:
    Streams* table_;
    Path path_;
    Egress route_;
    FrameReader reader_;
    FrameQueue queue_;
    bool flushing_ = false;
};

}  // namespace shoal::transport

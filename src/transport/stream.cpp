#include "transport/stream.hpp"

namespace shoal::transport {
namespace {

/// One connection's turn.
constexpr std::size_t read_size = std::size_t{128} * 1024;

}  // namespace

void Stream::close() {
    table_ = nullptr;
    close_socket();
}

MutableBytes Stream::space() {
    table_->buffer_.resize(read_size);
    return reader_.prepare(table_->buffer_);
}

void Stream::received(std::size_t count) {
    Streams& table = *table_;
    table.frames_.clear();
    if (!reader_.split(table.buffer_, count, table.frames_)) return end_as_malformed();
    table.datagrams_.clear();
    for (const MutableBytes frame : table.frames_) table.datagrams_.push_back({path_, frame});
    if (!table.datagrams_.empty()) table.receiver_.handle_datagrams(table.datagrams_);
}

ByteView Stream::unsent() {
    const ByteView bytes = queue_.front(os::now());
    counters().queue_delay += queue_.take_dropped();
    flushing_ = !bytes.empty();
    return bytes;
}

void Stream::give_way_to(const std::shared_ptr<Stream>& next, ByteView first) {
    Streams& streams = table();
    end();
    streams.accept(next);
    if (first.empty() || next->closed()) return;
    std::ranges::copy(first, next->space().begin());
    next->received(first.size());
}

void Stream::end_as_malformed() {
    ++counters().closed_malformed;
    end();
}

}  // namespace shoal::transport

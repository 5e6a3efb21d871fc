#include "shoal/transport/framing.hpp"

#include <algorithm>
#include <utility>

namespace shoal::transport {
namespace {

constexpr std::size_t length_size = 2;
/// The data that is committed to the connection at a time, and so the most that a control frame waits behind here.
constexpr std::size_t data_chunk = std::size_t{32} * 1024;

void erase_first(auto& items, std::size_t count) {
    items.erase(items.begin(), items.begin() + static_cast<std::ptrdiff_t>(count));
}

}  // namespace

MutableBytes FrameReader::prepare(MutableBytes buffer) const {
    std::ranges::copy(unfinished_, buffer.begin());
    return buffer.subspan(unfinished_.size());
}

bool FrameReader::split(MutableBytes buffer, std::size_t count, std::vector<MutableBytes>& frames) {
    MutableBytes rest = buffer.first(unfinished_.size() + count);
    while (rest.size() >= length_size) {
        const std::size_t size = load_be<std::uint16_t>(rest.data());
        if (size == 0 || size > max_frame) return false;
        if (rest.size() < length_size + size) break;
        frames.push_back(rest.subspan(length_size, size));
        rest = rest.subspan(length_size + size);
    }
    unfinished_.assign(rest.begin(), rest.end());
    return true;
}

bool FrameQueue::push(ByteView frame, bool control, Time now) {
    const std::size_t room = control ? max_control - control_.size() : max_data - (data_.size() - data_taken_);
    if (frame.empty() || frame.size() > max_frame || length_size + frame.size() > room) return false;
    Bytes& queue = control ? control_ : data_;
    queue.resize(queue.size() + length_size);
    store_be(&queue[queue.size() - length_size], static_cast<std::uint16_t>(frame.size()));
    queue.insert(queue.end(), frame.begin(), frame.end());
    if (!control) arrivals_.push_back(now);
    return true;
}

ByteView FrameQueue::front(Time now) {
    if (written_ < writing_.size()) return ByteView(writing_).subspan(written_);
    written_ = 0;
    writing_.assign(control_.begin(), control_.end());
    control_.clear();

    const std::size_t limit = writing_.size() + data_chunk;
    while (data_taken_ < data_.size() && writing_.size() < limit) {
        const ByteView frame =
            ByteView(data_).subspan(data_taken_, length_size + load_be<std::uint16_t>(&data_[data_taken_]));
        data_taken_ += frame.size();
        if (codel_.drops(now, now - arrivals_[frames_taken_++], data_taken_ == data_.size())) {
            ++dropped_;
        } else {
            writing_.insert(writing_.end(), frame.begin(), frame.end());
        }
    }
    if (data_taken_ >= data_.size() / 2) {
        erase_first(data_, std::exchange(data_taken_, 0));
        erase_first(arrivals_, std::exchange(frames_taken_, 0));
    }
    return writing_;
}

}  // namespace shoal::transport

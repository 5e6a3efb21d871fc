#include "shoal/mesh/io.hpp"

namespace shoal::mesh {

MutableBytes Output::allocate(std::size_t size) {
    if (used_ + size > sizeof(Block)) {
        ++block_;
        used_ = 0;
    }
    if (block_ == blocks_.size()) blocks_.push_back(std::make_unique_for_overwrite<Block>());
    const MutableBytes space = MutableBytes(*blocks_[block_]).subspan(used_, size);
    used_ += size;
    return space;
}

void Output::clear() {
    control.clear();
    data.clear();
    packets.clear();
    block_ = 0;
    used_ = 0;
    // A full batch in parts needs far fewer. More were for one burst, and go back.
    constexpr std::size_t kept_blocks = 16;
    if (blocks_.size() > kept_blocks) blocks_.resize(kept_blocks);
}

}  // namespace shoal::mesh

#include "shoal/link/wire.hpp"

#include <bitset>

namespace shoal::link {

bool acceptable(ByteView fields) {
    Reader reader(fields);
    std::bitset<64> seen;
    while (const auto field = reader.field()) {
        if (field->essential()) return false;
        if (field->type >= seen.size()) continue;
        if (seen[field->type]) return false;
        seen.set(field->type);
    }
    return reader.ok();
}

}  // namespace shoal::link

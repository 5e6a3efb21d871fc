#include "shoal/link/wire.hpp"

namespace shoal::link {

bool acceptable(ByteView fields) {
    Reader reader(fields);
    while (const auto field = reader.field()) {
        if (field->essential()) return false;
    }
    return reader.ok();
}

}  // namespace shoal::link

// This member as its neighbours see it: its outside endpoints, and the kind of NAT that they imply.
#pragma once

#include "links.hpp"

namespace shoal::mesh {

struct Reflection {
    NatKind nat = NatKind::unknown;
    std::vector<Endpoint> endpoints;  ///< As others see it, then its own.
};

Reflection reflect(const Links& links, const Underlay& underlay);

}  // namespace shoal::mesh
